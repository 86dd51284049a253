"""A *compound* is a run of letters and digits with the punctuation inside it, such as `e-mail`,
`2.5mg` or `o'brien`. This finds its words, and the other spellings by which people look for it.
"""

import re
from dataclasses import dataclass
from itertools import pairwise

from overlayd.ranking.tokenizers.base import MAX_TERM_LENGTH

# Everything inside a compound but a point or comma between digits.
_JOINER = re.compile(r"[-'_\u200c]|(?<!\d)\.|\.(?!\d)")
_NUMBER = re.compile(r"\d+(?:[.,]\d+)*")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:,\d\d)*(?:,\d{3})+(?:\.\d+)?")
_DECIMAL_COMMA = re.compile(r"\d+,\d\d?|0,\d+|\d{1,3}(?:\.\d{3})+,\d+")
_UNIT = re.compile(r"\D*|[kcdm]?m[23]")
_SUFFIX = re.compile(r"(?:\+\+|#)\Z")
# Without its apostrophe, each of these is another word.
_NOT_JOINED = frozenset({"ill", "id", "hell", "shell", "shed", "well", "wed", "were"})
# Digits in groups are joined only if there are as many as a telephone number has. `1-2` is not 12.
_PHONE_DIGITS = 7
# Base64 and addresses have more, and nobody types those without their punctuation.
_MAX_JOINED_WORDS = 12


@dataclass(frozen=True, slots=True)
class Compound:
    words: tuple[str, ...]
    joined: str | None = None  # All the words as one: `email`.
    # Found in a document, but not looked for by a query: `covid19` in `post-covid-19`.
    pieces: tuple[str, ...] = ()


def split_compound(text: str) -> Compound:
    """`text` is folded."""
    if text.isalpha():
        return Compound((text[:MAX_TERM_LENGTH],))
    suffix = found[0] if (found := _SUFFIX.search(text)) else ""
    chunks = list(filter(None, _JOINER.split(text.removesuffix(suffix))))
    words: list[str] = []
    pieces: list[str] = []
    for chunk in chunks:
        _add_words(chunk, words, pieces)
    if words and (last := words[-1]).isalpha() and (suffix == "++" or len(last) == 1):
        words[-1] += suffix
        pieces += [last] * (len(last) > 1)  # `notepad` finds Notepad++, but `c` does not find C++.
    joined = None
    if len(chunks) > 1 and len(words) <= _MAX_JOINED_WORDS:
        joined = _joined(words)
        if "'" in text and joined in _NOT_JOINED:
            joined = None
        if len(words) > 2:
            pieces += [a + b for a, b in pairwise(words) if a.isalpha()]
    return Compound(_cut(words), joined and joined[:MAX_TERM_LENGTH], _cut(pieces))


def _add_words(chunk: str, words: list[str], pieces: list[str]) -> None:
    if found := _NUMBER.match(chunk):
        number, rest = found[0], chunk[found.end() :]
        # A unit parts from its number. An id such as `3f9a` stays whole.
        if not number.isdigit() or _UNIT.fullmatch(rest):
            for one in _numbers(number):
                words.append(one)
                pieces += one.split(".") * (one.count(".") > 1)  # A date, version or address.
            chunk = rest
    for word in filter(None, chunk.split(",")):
        words.append(word)
        pieces += [word.partition(".")[0]] * ("." in word)  # `e11` finds the code E11.9.


def _numbers(number: str) -> list[str]:
    """With a decimal point, and no marks for thousands. Other commas divide a list."""
    if _THOUSANDS.fullmatch(number):
        return [number.replace(",", "")]
    if _DECIMAL_COMMA.fullmatch(number):
        return [number.replace(".", "").replace(",", ".")]
    return number.split(",")


def _joined(words: list[str]) -> str | None:
    if all(word[0].isdigit() for word in words):
        digits = "".join(words)
        return digits if digits.isdigit() and len(digits) >= _PHONE_DIGITS else None
    later = (("-" if a[-1].isdigit() and b[0].isdigit() else "") + b for a, b in pairwise(words))
    return words[0] + "".join(later)


def _cut(words: list[str]) -> tuple[str, ...]:
    return tuple(word[:MAX_TERM_LENGTH] for word in words)
