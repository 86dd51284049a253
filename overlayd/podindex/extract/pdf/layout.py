"""Turns glyphs into words. A PDF records what is drawn where, which is not always the spelling.

Each step edits `letters`, which holds what each of the page's characters is to be read as.
"""

import re
import statistics
import unicodedata
from itertools import groupby, pairwise

import regex

from overlayd.podindex.extract.pdf import bidi
from overlayd.podindex.extract.pdf.glyphs import Glyphs

_LINE = re.compile(r"[^\r\n\x02]+")
# PDFium gives an emoji or a rare ideograph as two characters, swapped in right-to-left text.
_SURROGATE_PAIR = re.compile(r"[\ud800-\udbff][\udc00-\udfff]|[\udc00-\udfff][\ud800-\udbff]")
_CONTROL = re.compile(r"[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")

# The codes of ligatures in fonts that do not name them: TeX's two encodings, and Apple's.
_LIGATURES = {
    **dict(zip("\x0b\x0c\r\x0e\x0f", ("ff", "fi", "fl", "ffi", "ffl"), strict=True)),
    **dict(zip("\x1b\x1c\x1d\x1e\x1f", ("ff", "fi", "fl", "ffi", "ffl"), strict=True)),
    "\uf001": "fi",
    "\uf002": "fl",
}
# Other fonts use those codes for other glyphs, so the letters around must suit the ligature.
_LIGATURE = re.compile(
    r"[\x0c\x0e\x1c\x1e\uf001](?=[a-hj-z])|[\r\x0f\x1d\x1f\uf002](?=[aeiouy])"
    r"|(?<=[A-Za-z])[\x0b\x1b]"
)

_COMBINING = {
    **{accent: unicodedata.normalize("NFKD", accent)[-1] for accent in "¨´¯¸˘˙˚˛˜˝"},
    **dict(zip("`ˋˊ^ˆ~ˉˇ", "\u0300\u0300\u0301\u0302\u0302\u0303\u0304\u030c", strict=True)),
}
_ACCENT = regex.compile(rf"[{regex.escape(''.join(_COMBINING))}\u0300-\u036f]")
_DOTTED = {"ı": "i", "ȷ": "j"}
# An accent may be drawn after the rest of its line, which has about this many characters.
_ACCENT_REACH = 100

_LETTERS = r"\p{LC}\p{Han}\p{Hiragana}\p{Katakana}\p{Hangul}"
_LONE_LETTER = regex.compile(rf"(?<!\S)[{_LETTERS}](?!\S)")
_TOKEN = regex.compile(rf"[{_LETTERS}\d'’-]+")
# Gaps between letters, in ems. Ordinary letters touch, and the columns of a table are far apart.
_MIN_TRACKING = 0.04
_MAX_TRACKING = 1.5
# A little less than a space, which is what parts two spaced words beyond their tracking.
_WORD_GAP = 0.17
# Fewer are more often initials or symbols, unless they have the line to themselves.
_MIN_SPACED_LETTERS = 4


def page_text(glyphs: Glyphs) -> str:
    letters = list(glyphs.text)
    for found in _SURROGATE_PAIR.finditer(glyphs.text):
        high, low = sorted(map(ord, found[0]))
        letters[found.start() : found.end()] = chr(0x10000 + (high % 0x400 << 10) + low % 0x400), ""
    for found in _LIGATURE.finditer(glyphs.text):
        letters[found.start()] = _LIGATURES[found[0]]
    for found in re.finditer("\x02", glyphs.text):
        if glyphs.is_last_hyphen(found.start()):
            letters[found.start()] = "-\n"
    for accent in _ACCENT.finditer(glyphs.text):
        _attach_accent(glyphs, letters, accent.start())
    for line in _LINE.finditer(glyphs.text):
        start, end = line.span()
        if bidi.RIGHT_TO_LEFT.search(line[0]):
            ordered = bidi.logical(glyphs, letters, range(start, end))
            letters[start:end] = [ordered, *[""] * (end - start - 1)]
        elif len(_LONE_LETTER.findall(line[0])) > 1:
            _close_up(glyphs, letters, start, end)
    text = _CONTROL.sub(" ", "".join(letters).replace("\r\n", "\n"))
    return unicodedata.normalize("NFC", text)


def _attach_accent(glyphs: Glyphs, letters: list[str], index: int) -> None:
    """Gives an accent to the letter that it is drawn on. One that stands alone stays."""
    accent = glyphs.text[index]
    base = _letter_under(glyphs, index)
    if base is None:
        return
    letters[base] = _DOTTED.get(letters[base], letters[base]) + _COMBINING.get(accent, accent)
    letters[index] = ""
    # The jumps to the accent and back can look like spaces or line breaks.
    before, after = index - 1, index + 1
    while before > 0 and glyphs.is_inferred(before):
        before -= 1
    while after < len(letters) and glyphs.is_inferred(after):
        after += 1
    if before >= 0 and after < len(letters):
        left, right = glyphs.place(before), glyphs.place(after)
        level = abs(left.baseline - right.baseline) < left.em / 2
        if level and abs(right.left - left.right) < _WORD_GAP * left.em:
            letters[before + 1 : after] = [""] * (after - before - 1)


def _letter_under(glyphs: Glyphs, index: int) -> int | None:
    accent, ink = glyphs.text[index], glyphs.place(index, ink=True)
    if accent not in _COMBINING and index and not glyphs.text[index - 1].isspace():
        previous = glyphs.place(index - 1)
        if ink.left < previous.right or ink.is_same_glyph(previous):
            return None  # It follows its letter already.
    # Source code is full of the ASCII ones, so they get a short search.
    for distance in range(1, 4 if accent.isascii() else _ACCENT_REACH):
        for other in (index + distance, index - distance):
            letter = glyphs.text[other : other + 1]
            if letter.isalpha() and letter not in _COMBINING:
                place = glyphs.place(other)
                level = abs(place.baseline - ink.baseline) < place.em * 0.7
                if level and place.left < ink.middle < place.right:
                    return other
    return None


def _close_up(glyphs: Glyphs, letters: list[str], start: int, end: int) -> None:
    """Reads "D I S C H A R G E" as one word."""

    def is_spaced(token: range) -> bool:
        # Kerning can bring some letters of a spaced word so close that no space is seen.
        return all(_gap(glyphs, a, b) > _MIN_TRACKING for a, b in pairwise(token))

    tokens = [range(*found.span()) for found in _TOKEN.finditer(glyphs.text, start, end)]
    for spaced, group in groupby(tokens, is_spaced):
        run = [index for token in group for index in token]
        alone = len(run) > 2 and len(run) == sum(map(len, tokens))
        if not spaced or (len(run) < _MIN_SPACED_LETTERS and not alone):
            continue
        if not _could_be_words("".join(glyphs.text[index] for index in run)):
            continue
        gaps = {(a, b): _gap(glyphs, a, b) for a, b in pairwise(run)}
        tracking = statistics.median_low(gaps.values())
        for (a, b), gap in gaps.items():
            between = glyphs.text[a + 1 : b]
            if between.isspace() and tracking < _MAX_TRACKING and gap < tracking + _WORD_GAP:
                letters[a + 1 : b] = [""] * len(between)


def _gap(glyphs: Glyphs, first: int, second: int) -> float:
    left, right = glyphs.place(first), glyphs.place(second)
    return (right.left - left.right) / (left.em or 1)


def _could_be_words(run: str) -> bool:
    """False for lists such as "A B C D", "M T W T F" and "1 2 3 4"."""
    run = run.lower()
    ascending = all(a < b for a, b in pairwise(run))
    if ascending and (run[0] == "a" or ord(run[-1]) - ord(run[0]) == len(run) - 1):
        return False
    return not run.isascii() or bool(re.search("[aeiouy]", run))
