"""`plain/1` and `english/1`. Stored indexes depend on these terms, so they never change."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from functools import cached_property

from overlayd.ranking.tokenizers.base import (
    MAX_TERM_LENGTH,
    STOP_WORDS,
    UNSPACED,
    Analysis,
    Memo,
    QueryTerm,
    QueryWord,
    english_stem,
    pairs,
)

_ASCII_SEPARATORS = {code: " " for code in range(128) if not chr(code).isalnum()}
POSSESSIVE = re.compile(r"['’](?<=[^\W_]['’])s(?![^\W_])")
# Accents of Latin, Greek and Cyrillic, Hebrew and Arabic vowel points, and invisible characters.
# Other marks, such as Japanese voicing and Indic vowels, change the word and are kept.
_IGNORED = re.compile(
    "[\u0300-\u036f\u1ab0-\u1aff\u1dc0-\u1dff\u0591-\u05bd\u05c1\u05c2\u0640\u064b-\u0652"
    "\u00ad\u200c\u200d\u2060\ufe00-\ufe0f\ufeff]"
)
# Letters that Unicode does not decompose, but that people type without their stroke or tie.
BASE_LETTERS = str.maketrans(
    {"æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "ð": "d", "þ": "th", "ı": "i", "ħ": "h"}
)
_WORD = r"[\p{L}\p{N}\p{M}]"


class Version1:
    def __init__(self, *, english: bool) -> None:
        self._english = english
        self._terms = Memo(self._term)

    def analyse(self, text: str) -> Analysis:
        terms = Counter(map(self._terms.__getitem__, self._split(text, _characters_and_pairs)))
        terms.pop("", None)
        return Analysis(terms, terms.total())

    def words(self, text: str) -> list[str]:
        return [word[:MAX_TERM_LENGTH] for word in self._split(text, list)]

    def query(self, text: str) -> list[QueryWord]:
        words = self._split(text, lambda run: pairs(run) or [run])
        return [
            QueryWord((QueryTerm(term, word),)) for word in words if (term := self._terms[word])
        ]

    def _term(self, word: str) -> str:
        """The empty string stands for a stop word."""
        word = word[:MAX_TERM_LENGTH]
        if not self._english:
            return word
        return "" if word in STOP_WORDS else english_stem(word)

    def _split(self, text: str, split_run: Callable[[str], list[str]]) -> list[str]:
        """`split_run` divides a run of a script that is written without spaces."""
        text = text.lower() if text.isascii() else _fold(text)
        if self._english:
            text = POSSESSIVE.sub("", text)
        pieces = text.translate(_ASCII_SEPARATORS).split()
        if text.isascii():
            return pieces
        words: list[str] = []
        for piece in pieces:
            if piece.isascii():
                words.append(piece)
                continue
            for run, word in self._pattern.findall(piece):
                words += split_run(run) if run else [word]
        return words

    @cached_property
    def _pattern(self) -> "re.Pattern[str]":
        import regex

        pattern = rf"(?V1)([{_WORD}&&[{UNSPACED}]]+)|([{_WORD}--[{UNSPACED}]]+)"
        return regex.compile(pattern)  # type: ignore[return-value]


def _fold(text: str) -> str:
    # Decomposed, these signs would glue their letters to the word before.
    text = text.replace("™", " ").replace("℠", " ")
    decomposed = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", text).casefold())
    return unicodedata.normalize("NFC", _IGNORED.sub("", decomposed)).translate(BASE_LETTERS)


def _characters_and_pairs(run: str) -> list[str]:
    return [*run, *pairs(run)]
