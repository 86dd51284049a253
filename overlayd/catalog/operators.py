"""Phrases, prefixes, near spellings and filters, on documents whose summary is `full`."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from overlayd.catalog.positions import Positions
from overlayd.catalog.presence import Line, Presence
from overlayd.catalog.segment import SegmentDetails
from overlayd.errors import BadInput
from overlayd.podindex.details import prefix_of
from overlayd.query.tree import Changed, Fuzzy, HasIri, InField, OfType, Phrase, Prefix
from overlayd.ranking.analyzer import Analyzer
from overlayd.wire import arrays
from overlayd.wire.arrays import Integers

# Words that one prefix or near spelling may stand for, in a reader's view on one server. In 5,000
# medical notes, no single letter begins a quarter as many.
MAX_EXPANSION = 10_000
# With more candidates than this, marking a word's positions is quicker than searching them.
_FEW_CANDIDATES = 2048

Operator = Phrase | Prefix | Fuzzy | InField | OfType | Changed | HasIri


class TooWide(BadInput):
    """The query asks more than any node will do, so it is refused and not answered in part."""


class Operators:
    """One query's operators, over the segments of one view."""

    def __init__(self, analyzer: Analyzer) -> None:
        self._analyzer = analyzer
        self._expansions: dict[tuple[Prefix | Fuzzy, tuple[str, ...]], set[str]] = {}

    def find(self, leaf: Operator, details: SegmentDetails) -> Presence:
        positions = details.positions
        assert positions and details.type_of is not None
        match leaf:
            case Phrase():  # A file's name counts for words, but not for phrases.
                return Presence.exact(_counts(positions, self._phrase(leaf, "", positions)))
            case Prefix() | Fuzzy():
                found = self._expand(leaf, ("", prefix_of("file")), positions)
                return Presence.exact(_counts(positions, found))
            case InField(words=Phrase() as phrase):
                found = self._phrase(phrase, prefix_of(leaf.field), positions)
            case InField(words=Prefix() | Fuzzy() as word):
                found = self._expand(word, (prefix_of(leaf.field),), positions)
            case HasIri():
                token = prefix_of(leaf.field) + leaf.iri
                at = bisect_left(positions.words, token)
                found = positions.of([at] if positions.words[at : at + 1] == [token] else [])
            case OfType():
                fits = [any(_fits(one, p) for p in leaf.patterns) for one in details.types]
                return Presence.exact(np.array([False, *fits])[details.type_of])
            case Changed():
                known = details.modified > 0
                passes = known & ((details.modified >= leaf.time) == leaf.after)
                return (
                    Presence.exact(passes)
                    if known.all()
                    else Presence.between(passes, passes | ~known)
                )
        return Presence.exact(_counts(positions, found) > 0)

    def _phrase(self, phrase: Phrase, field: str, positions: Positions) -> Integers:
        """Where it starts. The rarest word gives the candidates, and each other thins them out."""
        forms = {word: self._forms(word, field, positions) for word in set(phrase.words)}
        slots = [forms[word] for word in phrase.words]
        order = sorted(range(len(slots)), key=lambda at: positions.count(slots[at]))
        starts = positions.of(slots[order[0]]) - order[0]
        end = positions.starts.item(-1)
        starts = starts[(starts >= 0) & (starts + len(slots) <= end)]
        for at in order[1:]:
            if not len(starts):
                break
            if len(starts) > _FEW_CANDIDATES:
                marked = np.zeros(end, bool)
                marked[positions.of(slots[at])] = True
                starts = starts[marked[starts + at]]
            else:
                wanted, there = starts + at, np.zeros(len(starts), bool)
                for own in (positions.of([number]) for number in slots[at]):
                    there |= own.take(own.searchsorted(wanted), mode="clip") == wanted
                starts = starts[there]
        return starts

    def _forms(self, word: str, field: str, positions: Positions) -> list[int]:
        """The words with the same stem. A stem differs from its word only in its last letters."""
        stem_of, skip = self._analyzer.stem, len(field)
        stem = stem_of(word)
        # A stem of three letters keeps the first two, unless it is like "die" for "dying".
        shared = 2 if len(stem) == 3 and not stem.endswith("ie") else max(len(stem) - 2, 1)
        near = positions.beginning(field + stem[:shared])
        words = positions.words[near.start : near.stop]
        return [at for at, one in zip(near, words, strict=True) if stem_of(one[skip:]) == stem]

    def _expand(
        self, leaf: Prefix | Fuzzy, fields: tuple[str, ...], positions: Positions
    ) -> Integers:
        seen, found = self._expansions.setdefault((leaf, fields), set()), []
        for field in fields:
            if isinstance(leaf, Prefix):
                numbers: Sequence[int] = positions.beginning(field + leaf.word)
            else:
                numbers = _near(leaf, field, positions)
            seen.update(positions.words[at][len(field) :] for at in numbers)
            if len(seen) > MAX_EXPANSION:
                raise TooWide(
                    f"{leaf.text} stands for more than {MAX_EXPANSION:,} words. Give more letters."
                )
            found.append(positions.of(numbers))
        return np.concatenate(found)


def _fits(text: str, pattern: str) -> bool:
    """`*` stands for anything. `fnmatch` would keep every reader's patterns in its cache."""
    first, *rest = pattern.split("*")
    if not rest or not text.startswith(first):
        return text == pattern
    at = len(first)
    for piece in rest[:-1]:
        if (at := text.find(piece, at)) < 0:
            return False
        at += len(piece)
    return text[at:].endswith(rest[-1])


def _near(leaf: Fuzzy, field: str, positions: Positions) -> list[int]:
    from rapidfuzz.distance import OSA  # Edits, of which a swap of neighbours is one.
    from rapidfuzz.process import extract

    if field:
        spans = [positions.beginning(field)]
    else:  # The text's words lie on both sides of those that name a field.
        fields = positions.beginning(":")
        spans = [range(fields.start), range(fields.stop, len(positions.words))]
    return [
        span.start + at
        for span in spans
        for _, _, at in extract(
            field + leaf.word,
            positions.words[span.start : span.stop],
            scorer=OSA.distance,
            score_cutoff=leaf.edits,
            limit=None,
        )
    ]


def _counts(positions: Positions, found: Integers) -> Line:
    """For each document, how many of the positions are in it."""
    size = len(positions.starts) - 1
    return arrays.narrow(np.bincount(positions.documents(found), minlength=size))
