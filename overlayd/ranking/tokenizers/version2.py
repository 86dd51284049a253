"""`plain/2` and `english/2`: every word is indexed, under each spelling that people type for it."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from typing import Any

from overlayd.ranking.tokenizers.base import (
    MAX_TERM_LENGTH,
    UNSPACED,
    Analysis,
    Memo,
    QueryTerm,
    QueryWord,
    english_stem,
    pairs,
)
from overlayd.ranking.tokenizers.capitals import OPTIONAL_WORDS, names_in
from overlayd.ranking.tokenizers.compounds import Compound, split_compound
from overlayd.ranking.tokenizers.folding import fold, normalise, spelt_out
from overlayd.ranking.tokenizers.version1 import POSSESSIVE

_COMPOUND = r"{0}+(?:(?:[-.'_\u200c]|,(?<=\d,)(?=\d)){0}+)*(?:\+\+|#(?!\w))?"
_ASCII_TOKEN = re.compile(_COMPOUND.format("[a-zA-Z0-9]"))
_SEPARATORS = {c: " " for c in range(128) if not (chr(c).isalnum() or chr(c) in "-.'_,+#")}
# The same for ASCII, whose case it also folds. It leaves no comma.
_ASCII_PIECES = bytes(range(128)).lower().decode().translate(_SEPARATORS).replace(",", " ")
_ASCII_TABLE = _ASCII_PIECES.encode().ljust(256)
_DIGITS_COMMA = re.compile(r",(?<=\d,)(?=\d)")
_BARE_POINT = re.compile(r"\.(?<![^\s(]\.)(?=\d)")  # `.5 mg` is 0.5, and not 5.
_LETTER = r"[\p{L}\p{N}\p{M}]"
_RUN = rf"[{_LETTER}&&[{UNSPACED}]]+"
_EMOJI = r"\p{Regional_Indicator}{2}|\p{Extended_Pictographic}"


class _Several:
    """What a piece adds to a document, unless that is one word with one term."""

    __slots__ = ("length", "terms")

    def __init__(self, length: int, terms: tuple[str, ...]) -> None:
        self.length, self.terms = length, terms


class Version2:
    """A *token* is a compound, an emoji, or a run of a script that is written without spaces."""

    def __init__(self, *, english: bool) -> None:
        self._english = english
        self._stop_words = OPTIONAL_WORDS if english else frozenset()
        self._words = Memo(self._words_of)
        self._terms = Memo(self._terms_of)

    def analyse(self, text: str) -> Analysis:
        text = _prepared(text)
        pieces = _pieces(text)
        # Nearly every piece is one word with one term, and is counted with no work in Python.
        counts: Counter[Any] = Counter(map(self._terms.__getitem__, pieces))
        length = len(pieces)
        count_of = counts.get
        for several in [key for key in counts if type(key) is _Several]:
            times = counts.pop(several)
            length += times * (several.length - 1)
            for term in several.terms:
                counts[term] = count_of(term, 0) + times
        if self._english:
            for _, name in names_in(text, document=True):
                counts[name] = count_of(name, 0) + 1
        return Analysis(counts, length)

    def words(self, text: str) -> list[str]:
        return list(chain.from_iterable(map(self._words.__getitem__, _pieces(_prepared(text)))))

    def query(self, text: str) -> list[QueryWord]:
        text = _prepared(text)
        names = dict(names_in(text, document=False)) if self._english else {}
        found: list[QueryWord] = []
        for match in self._pattern_for(text).finditer(text):
            token = match[0].casefold()
            if self._is_run(token):
                found += [QueryWord((QueryTerm(pair, pair),)) for pair in pairs(token) or [token]]
            elif spellings := self._spellings(token):
                found.append(self._query_word(spellings, names.get(match.start())))
        return found

    def _query_word(self, spellings: list[Compound], name: str | None) -> QueryWord:
        words = spellings[0].words
        if name and len(words) == 1:
            return QueryWord((QueryTerm(name, words[0]),))
        joined = [one.joined for one in spellings if one.joined]
        terms = []
        for at, word in enumerate(words):
            others = [one.words[at] for one in spellings if len(one.words) == len(words)] + joined
            synonyms = set(map(self._stem, others)) - {term := self._stem(word)}
            terms.append(QueryTerm(term, word, tuple(sorted(synonyms))))
        return QueryWord(tuple(terms), len(words) == 1 and words[0] in self._stop_words)

    def _words_of(self, piece: str) -> tuple[str, ...]:
        if _is_one_word(piece):
            return (piece[:MAX_TERM_LENGTH],)
        tokens = self._pattern_for(piece).findall(piece)
        return tuple(word for token in tokens for word in self._read(token)[0])

    def _terms_of(self, piece: str) -> str | _Several:
        if _is_one_word(piece) and piece[:MAX_TERM_LENGTH] not in self._stop_words:
            return self._stem(piece[:MAX_TERM_LENGTH])
        tokens = list(map(self._read, self._pattern_for(piece).findall(piece)))
        size = sum(word not in self._stop_words for words, _ in tokens for word in words)
        terms = tuple(term for _, own in tokens for term in own)
        return terms[0] if size == len(terms) == 1 else _Several(size, terms)

    def _read(self, token: str) -> tuple[Sequence[str], Sequence[str]]:
        """A token's words, and its terms: one for each word, and then those of other spellings."""
        if _is_one_word(token):
            return (token[:MAX_TERM_LENGTH],), (self._stem(token[:MAX_TERM_LENGTH]),)
        if self._is_run(token):
            return token, (*token, *pairs(token))
        if not (spellings := self._spellings(token)):
            return (), ()
        words = spellings[0].words
        terms = tuple(map(self._stem, words))
        others = (word for s in spellings for word in (*s.words, s.joined, *s.pieces) if word)
        extra = dict.fromkeys(self._stem(word) for word in others if word not in words)
        return words, (*terms, *(term for term in extra if term not in terms))

    def _spellings(self, token: str) -> list[Compound]:
        """As it is written, and then with its umlauts spelt out. None for stray marks."""
        if self._english:
            token = POSSESSIVE.sub("", token)
        if token.isascii():
            return [one] if (one := split_compound(token)).words else []
        spellings = map(split_compound, dict.fromkeys((fold(token), fold(spelt_out(token)))))
        return [one for one in spellings if one.words]

    def _stem(self, word: str) -> str:
        return english_stem(word) if self._english else word

    def _is_run(self, token: str) -> bool:
        return not token.isascii() and self._patterns[1].match(token) is not None

    def _pattern_for(self, text: str) -> "re.Pattern[str]":
        return _ASCII_TOKEN if text.isascii() else self._patterns[0]

    @cached_property
    def _patterns(self) -> "tuple[re.Pattern[str], re.Pattern[str]]":
        """For any token, and for a run. Their library takes 20 ms to load, so ASCII spares it."""
        import regex

        compound = _COMPOUND.format(f"[{_LETTER}--[{UNSPACED}]]")
        patterns = (f"(?V1){compound}|{_RUN}|{_EMOJI}", f"(?V1){_RUN}")
        return tuple(map(regex.compile, patterns))  # type: ignore[return-value]


def _is_one_word(piece: str) -> bool:
    """True of most pieces. One that starts with a digit may be a number and its unit."""
    return piece.isascii() and piece.isalnum() and (piece[0].isalpha() or piece.isdigit())


def _prepared(text: str) -> str:
    return _BARE_POINT.sub("0.", normalise(text))


def _pieces(text: str) -> list[str]:
    """Stretches that hold whole tokens. They are remembered, so each is taken apart only once."""
    if text.isascii():
        parts = (part.encode().translate(_ASCII_TABLE) for part in _DIGITS_COMMA.split(text))
        return b",".join(parts).replace(b". ", b"  ").decode().split()
    text = text.casefold().translate(_SEPARATORS)
    return text.replace(". ", " ").replace(", ", " ").split()
