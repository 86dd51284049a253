"""What the versions have in common."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import Stemmer

T = TypeVar("T")

# Longer runs are base64 or gene sequences. They are cut, so that they still find themselves.
MAX_TERM_LENGTH = 64
# More than the vocabulary of 5,000 medical notes, in 5 to 10 MB.
_REMEMBERED_WORDS = 40_000

# The classic short list.
STOP_WORDS = frozenset(
    {
        *("a", "an", "and", "are", "as", "at", "be", "but", "by", "for", "if", "in", "into"),
        *("is", "it", "no", "not", "of", "on", "or", "such", "that", "the", "their", "then"),
        *("there", "these", "they", "this", "to", "was", "will", "with"),
    }
)

# The scripts that are written without spaces.
UNSPACED = r"\p{Han}\p{Hiragana}\p{Katakana}\p{Hangul}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}ー"


@dataclass(frozen=True, slots=True)
class Analysis:
    terms: dict[str, int]  # Each with its count.
    length: int


@dataclass(frozen=True, slots=True)
class QueryTerm:
    text: str
    word: str  # What it was stemmed from.
    # Terms that stand for it in documents that spell it otherwise: `email` for `e` and for `mail`.
    synonyms: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class QueryWord:
    """One thing that a reader wrote, such as `knee` or `e-mail`. A match has all its terms."""

    terms: tuple[QueryTerm, ...]
    optional: bool = False  # A stop word, which counts only if there is nothing else.


class Tokenizer(Protocol):
    def analyse(self, text: str) -> Analysis: ...

    def words(self, text: str) -> list[str]:
        """Every word in order, folded but not stemmed. Phrases and prefixes are found in these."""

    def query(self, text: str) -> list[QueryWord]: ...


class Memo(dict[str, T]):
    """Works each word out on first sight. Safe to share between threads."""

    def __init__(self, work: Callable[[str], T], limit: int = _REMEMBERED_WORDS) -> None:
        self._work = work
        self._limit = limit

    def __missing__(self, word: str) -> T:
        value = self._work(word)
        if len(self) >= self._limit:
            self.clear()
        if len(word) <= MAX_TERM_LENGTH:
            self[word] = value
        return value


class _Stemmers(threading.local):
    """A stemmer cannot be shared between threads."""

    def __init__(self) -> None:
        self.english: Callable[[str], str] = Stemmer.Stemmer("english", 0).stemWord


_STEMMERS = _Stemmers()


def english_stem(word: str) -> str:
    return _STEMMERS.english(word)


def pairs(run: str) -> list[str]:
    return [run[at : at + 2] for at in range(len(run) - 1)]
