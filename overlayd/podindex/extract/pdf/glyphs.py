"""A page's characters, and where each is drawn."""

import ctypes
import math
import sys
from dataclasses import dataclass

import pypdfium2
from pypdfium2 import raw


@dataclass(frozen=True, slots=True)
class Place:
    """In points, along and across the character's baseline, so that rotation does not matter."""

    origin: float
    left: float
    right: float
    baseline: float
    em: float

    @property
    def middle(self) -> float:
        return (self.left + self.right) / 2

    def is_same_glyph(self, other: "Place") -> bool:
        return math.dist((self.origin, self.baseline), (other.origin, other.baseline)) < 0.01


class Glyphs:
    """Places are looked up on demand, since they are costly and most lines need none."""

    def __init__(self, layer: pypdfium2.PdfTextPage) -> None:
        self._layer = layer.raw
        self._places: dict[tuple[int, bool], Place] = {}
        codes = (raw.FPDFText_GetUnicode(self._layer, i) for i in range(layer.count_chars()))
        self.text = "".join(chr(code) if code <= sys.maxunicode else "\ufffd" for code in codes)

    def is_inferred(self, index: int) -> bool:
        """Whether this is a space or a line break that PDFium put in, and no glyph."""
        return bool(raw.FPDFText_IsGenerated(self._layer, index) == 1)

    def is_last_hyphen(self, index: int) -> bool:
        """PDFium gives one such mark for a hyphen and the line break after it."""
        return bool(raw.FPDFText_IsHyphen(self._layer, index) == 1)

    def place(self, index: int, *, ink: bool = False) -> Place:
        """The room that a character takes in its line, or only that of its ink."""
        if (index, ink) not in self._places:
            self._places[index, ink] = self._measure(index, ink)
        return self._places[index, ink]

    def _measure(self, index: int, ink: bool) -> Place:
        x, y, matrix = ctypes.c_double(), ctypes.c_double(), raw.FS_MATRIX()
        raw.FPDFText_GetCharOrigin(self._layer, index, x, y)
        raw.FPDFText_GetMatrix(self._layer, index, matrix)
        if ink:
            edges = [ctypes.c_double() for _ in range(4)]
            raw.FPDFText_GetCharBox(self._layer, index, *edges)
            left, right, bottom, top = (edge.value for edge in edges)
        else:
            box = raw.FS_RECTF()
            raw.FPDFText_GetLooseCharBox(self._layer, index, box)
            left, right, bottom, top = box.left, box.right, box.bottom, box.top
        angle = math.atan2(matrix.b, matrix.a)
        if matrix.a < 0 < matrix.d:  # OCR programs mirror right-to-left words.
            angle += math.pi
        cos, sin = math.cos(angle), math.sin(angle)
        ends = [across * cos + up * sin for across in (left, right) for up in (bottom, top)]
        em = abs(raw.FPDFText_GetFontSize(self._layer, index)) * math.hypot(matrix.c, matrix.d)
        # A bitmap font states no size of its own.
        em = max(em, min(right - left, top - bottom))
        origin, baseline = x.value * cos + y.value * sin, y.value * cos - x.value * sin
        return Place(origin, min(ends), max(ends), baseline, em)
