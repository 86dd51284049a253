"""Puts a line with right-to-left text into the order in which it is read.

PDFium's own order depends on how the line was drawn, and is often backwards. So the line is first
laid out as it is seen, from left to right, and that order is then undone.
"""

import unicodedata
from dataclasses import dataclass
from itertools import pairwise

import regex

from overlayd.podindex.extract.pdf.glyphs import Glyphs, Place

RIGHT_TO_LEFT = regex.compile(r"[\p{Bidi_Class=R}\p{Bidi_Class=AL}]")

_CLASSES = {"R": "R", "AL": "R", "L": "L", "EN": "9", "AN": "9", "CS": ".", "ES": ".", "ET": "%"}
# What runs against a line's direction, over the classes above. A number always runs rightwards.
_NUMBER = r"%*9(?:\.?9)*%*"
_RIGHTWARDS = regex.compile(rf"(?:{_NUMBER})?L(?:[^R]*[L9])?%*|{_NUMBER}")
_LEFTWARDS = regex.compile(r"R(?:[^L]*R)?")
# In ems: less than a space, and more than the gap between two letters.
_WORD_GAP = 0.2
# In ems: more than a superscript is raised, and less than the distance between two lines.
_ROW_GAP = 0.8
_ARABIC_LIGATURES = frozenset(
    unicodedata.normalize("NFKC", chr(code)) for code in range(0xFB50, 0xFEFD)
)


@dataclass
class _Glyph:
    """One drawn shape, which a ligature makes of several characters."""

    text: str
    place: Place
    left: float
    right: float
    number: int  # In PDFium's order.
    after_space: bool  # Likewise. A narrow space shows in no other way.
    shares_box: bool = False
    marks: str = ""

    def cover(self, place: Place) -> None:
        self.left, self.right = min(self.left, place.left), max(self.right, place.right)

    def spelling(self) -> str:
        """PDFium reverses most ligatures whose letters share a box, and a few of the others."""
        orders = [self.text, self.text[::-1]]
        if self.shares_box and RIGHT_TO_LEFT.match(self.text):
            orders.reverse()
        return max(orders, key=_ARABIC_LIGATURES.__contains__) + self.marks


def logical(glyphs: Glyphs, letters: list[str], line: range) -> str:
    rows: list[list[_Glyph]] = []
    marks: list[int] = []
    last, after_space = None, False
    for index in line:
        text = letters[index]
        if not text or text.isspace():
            if text and not glyphs.is_inferred(index):
                # PDFium takes the step back from a vowel sign for a space, which has no width.
                place = glyphs.place(index)
                after_space = place.right > place.left or marks[-1:] != [index - 1]
            continue
        if unicodedata.category(text[0]) == "Mn":
            marks.append(index)
            continue
        place = glyphs.place(index)
        if last and place.is_same_glyph(last.place):
            last.text += text
            last.shares_box = place == last.place
            last.cover(place)
            continue
        if not last or abs(place.baseline - last.place.baseline) > _ROW_GAP * last.place.em:
            rows.append([])
        left = min(place.left, place.origin)
        last = _Glyph(text, place, left, place.right, len(rows[-1]), after_space)
        rows[-1].append(last)
        after_space = False
    drawn = [glyph for row in rows for glyph in row]
    for index in marks if drawn else ():
        _attach_mark(drawn, letters[index], glyphs.place(index, ink=True))
    return "\n".join(_read(_as_seen(row)) for row in rows)


def _attach_mark(drawn: list[_Glyph], mark: str, ink: Place) -> None:
    base = min(drawn, key=lambda glyph: max(glyph.left - ink.middle, ink.middle - glyph.right))
    if shared := [glyph for glyph in drawn if ink.is_same_glyph(glyph.place)]:
        base = shared[0]
        base.cover(ink)
    base.marks += mark


def _as_seen(row: list[_Glyph]) -> list[str]:
    ordered = sorted(row, key=lambda glyph: glyph.left + glyph.right)
    seen, edge = [ordered[0].spelling()], ordered[0].right
    for previous, glyph in pairwise(ordered):
        later = max(previous, glyph, key=lambda glyph: glyph.number)
        spaced = abs(glyph.number - previous.number) == 1 and later.after_space
        if spaced or glyph.left - edge > _WORD_GAP * glyph.place.em:
            seen.append(" ")
        seen.append(glyph.spelling())
        edge = max(edge, glyph.right)
    return seen


def _read(seen: list[str]) -> str:
    classes = "".join(_CLASSES.get(unicodedata.bidirectional(text[0]), " ") for text in seen)
    strong = regex.sub("[^LR]", "", classes)
    ends = {strong[:1], strong[-1:]}
    if ends == {"R"} or (ends != {"L"} and strong.count("R") >= strong.count("L")):
        leftwards = [(0, len(seen))]
    else:
        leftwards = [run.span() for run in _LEFTWARDS.finditer(classes)]
    for start, end in leftwards:
        for run in _RIGHTWARDS.finditer(classes, start, end):
            seen[run.start() : run.end()] = reversed(seen[run.start() : run.end()])
        seen[start:end] = reversed(seen[start:end])
    return " ".join("".join(seen).split())
