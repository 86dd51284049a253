"""Text to terms. Every node and every pod index in a network uses the same analyser.

Any change to the terms that come out needs a new version: stored indexes depend on them.
"""

import re
import unicodedata
from collections import Counter
from functools import cached_property

import Stemmer

from overlayd.errors import BadInput

ANALYZERS = {"english": "english/1", "plain": "plain/1"}

# Longer runs are base64 or gene sequences. They are cut, so that they still find themselves.
MAX_TERM_LENGTH = 64

# About 5 MB, and more than the vocabulary of 5,000 medical notes.
_REMEMBERED_WORDS = 40_000

# The classic short list. "No" and "not" are on it; the plain analyser keeps them.
STOP_WORDS = frozenset(
    {
        *("a", "an", "and", "are", "as", "at", "be", "but", "by", "for", "if", "in", "into"),
        *("is", "it", "no", "not", "of", "on", "or", "such", "that", "the", "their", "then"),
        *("there", "these", "they", "this", "to", "was", "will", "with"),
    }
)

_ASCII_SEPARATORS = {code: " " for code in range(128) if not chr(code).isalnum()}
_POSSESSIVE = re.compile(r"['’](?<=[^\W_]['’])s(?![^\W_])")
# Accents of Latin, Greek and Cyrillic, Hebrew and Arabic vowel points, and invisible characters.
# Other marks, such as Japanese voicing and Indic vowels, change the word and are kept.
_IGNORED = re.compile(
    "[\u0300-\u036f\u1ab0-\u1aff\u1dc0-\u1dff\u0591-\u05bd\u05c1\u05c2\u0640\u064b-\u0652"
    "\u00ad\u200c\u200d\u2060\ufe00-\ufe0f\ufeff]"
)
# Letters that Unicode does not decompose, but that people type without their stroke or tie.
_BASE_LETTERS = str.maketrans(
    {"æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "ð": "d", "þ": "th", "ı": "i", "ħ": "h"}
)
_UNSPACED = r"\p{Han}\p{Hiragana}\p{Katakana}\p{Hangul}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}ー"
_WORD = r"[\p{L}\p{N}\p{M}]"


class _Terms(dict[str, str]):
    """Each word's term, worked out on first sight. The empty string stands for a stop word."""

    def __init__(self, *, english: bool) -> None:
        self._english = english

    def __missing__(self, word: str) -> str:
        term = word = word[:MAX_TERM_LENGTH]
        if self._english:
            # A stemmer cannot be shared between threads. One with no cache costs little to make.
            term = "" if word in STOP_WORDS else Stemmer.Stemmer("english", 0).stemWord(word)
        if len(self) >= _REMEMBERED_WORDS:
            self.clear()
        self[word] = term
        return term


class Analyzer:
    """Safe to share between threads."""

    def __init__(self, name: str) -> None:
        self.version = ANALYZERS.get(name, name)
        if self.version not in ANALYZERS.values():
            raise BadInput(
                f"Unknown analyser {name[:40]!r}. This release has: {', '.join(ANALYZERS)}."
            )
        self._english = self.version == ANALYZERS["english"]
        self._terms = _Terms(english=self._english)

    def document_terms(self, text: str) -> dict[str, int]:
        """Each term of a document, with its count."""
        words, runs = self._split(text)
        for run in runs:
            words += [*run, *_pairs(run)]
        return self._count(words)

    def query_terms(self, text: str) -> dict[str, int]:
        """Each term of a query, with how often it is repeated, in a fixed order."""
        words, runs = self._split(text)
        for run in runs:
            words += _pairs(run) or [run]
        return dict(sorted(self._count(words).items()))

    def _split(self, text: str) -> tuple[list[str], list[str]]:
        """Words, and runs of the scripts that are written without spaces."""
        text = text.lower() if text.isascii() else _fold(text)
        if self._english:
            text = _POSSESSIVE.sub("", text)
        pieces = text.translate(_ASCII_SEPARATORS).split()
        if text.isascii():
            return pieces, []
        words: list[str] = []
        runs: list[str] = []
        for piece in pieces:
            if piece.isascii():
                words.append(piece)
                continue
            for run, word in self._pattern.findall(piece):
                (runs if run else words).append(run or word)
        return words, runs

    def _count(self, words: list[str]) -> dict[str, int]:
        terms = Counter(map(self._terms.__getitem__, words))
        terms.pop("", None)
        return terms

    @cached_property
    def _pattern(self) -> "re.Pattern[str]":
        import regex

        pattern = rf"(?V1)([{_WORD}&&[{_UNSPACED}]]+)|([{_WORD}--[{_UNSPACED}]]+)"
        return regex.compile(pattern)  # type: ignore[return-value]


def _fold(text: str) -> str:
    # Decomposed, these signs would glue their letters to the word before.
    text = text.replace("™", " ").replace("℠", " ")
    decomposed = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", text).casefold())
    return unicodedata.normalize("NFC", _IGNORED.sub("", decomposed)).translate(_BASE_LETTERS)


def _pairs(run: str) -> list[str]:
    return [run[at : at + 2] for at in range(len(run) - 1)]
