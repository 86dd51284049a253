"""A parsed query. Every node parses the reader's text once, and all get the same tree.

Its leaves are *scored* clauses, which are what BM25 calls terms, and *filters*, which only say
yes or no. A new kind of leaf is a class here, a rule in `web.py`, and a case in
`catalog/operators.py`.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal


@dataclass(frozen=True, slots=True)
class Term:
    """A word, as the analyser gives it."""

    text: str
    # What it was stemmed from. An index by another analyser is searched for this instead.
    word: str = field(default="", compare=False)
    # Terms that stand for it in documents that spell it otherwise: `email` for `e` and for `mail`.
    synonyms: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Phrase:
    """These words next to each other and in order, or others with the same stems."""

    words: tuple[str, ...]

    @property
    def text(self) -> str:
        return '"' + " ".join(self.words) + '"'


@dataclass(frozen=True, slots=True)
class Prefix:
    """Any word that begins so, before stemming."""

    word: str

    @property
    def text(self) -> str:
        return self.word + "*"


@dataclass(frozen=True, slots=True)
class Fuzzy:
    """Any word within one edit of this one, or two if it is long."""

    word: str

    @property
    def text(self) -> str:
        return self.word + "~"

    @property
    def edits(self) -> int:
        return 2 if len(self.word) >= 9 else 1


@dataclass(frozen=True, slots=True)
class InField:
    """The title, or the path within the pod, holds these words."""

    field: Literal["title", "name"]
    words: Phrase | Prefix | Fuzzy


@dataclass(frozen=True, slots=True)
class OfType:
    patterns: tuple[str, ...]  # Media types, in which `*` stands for any text.


@dataclass(frozen=True, slots=True)
class Changed:
    """Last changed at or after a time, or else before it."""

    after: bool
    time: int  # Seconds since the epoch.


@dataclass(frozen=True, slots=True)
class HasIri:
    """RDF that mentions an IRI, or that has a thing of that class."""

    field: Literal["link", "class"]
    iri: str


@dataclass(frozen=True, slots=True)
class InPod:
    url: str


@dataclass(frozen=True, slots=True)
class OnServer:
    name: str


@dataclass(frozen=True, slots=True)
class And:
    children: tuple["Clause", ...]


@dataclass(frozen=True, slots=True)
class Or:
    children: tuple["Clause", ...]


@dataclass(frozen=True, slots=True)
class Not:
    child: "Clause"


Scored = Term | Phrase | Prefix | Fuzzy
Filter = InField | OfType | Changed | HasIri | InPod | OnServer
Leaf = Scored | Filter
Clause = Leaf | And | Or | Not


@dataclass(frozen=True)
class Query:
    """The tree says which documents match. The terms say what they are scored by."""

    root: Clause
    # The scored clauses that are under no NOT. Counts and frequencies follow their order.
    terms: tuple[Scored, ...]
    repeats: tuple[int, ...]  # How often the reader wrote each.

    @classmethod
    def of(cls, root: Clause, written: Iterable[Scored]) -> "Query":
        repeats: dict[Scored, int] = {}
        for term in written:
            repeats[term] = repeats.get(term, 0) + 1
        terms = sorted(repeats, key=lambda term: (term.text, getattr(term, "synonyms", ())))
        return cls(root, tuple(terms), tuple(map(repeats.__getitem__, terms)))

    @cached_property
    def leaves(self) -> tuple[Leaf, ...]:
        """Each once, and the terms first."""
        return tuple(dict.fromkeys([*self.terms, *(leaf for leaf, _ in walk(self.root))]))

    @cached_property
    def is_plain(self) -> bool:
        """Whether it has only words, and excludes none."""
        return all(isinstance(leaf, Term) and not negated for leaf, negated in walk(self.root))

    def any_term(self) -> "Query":
        """The same terms, matching every document that holds one of them."""
        return Query(Or(self.terms), self.terms, self.repeats)


def walk(clause: Clause, negated: bool = False) -> Iterator[tuple[Leaf, bool]]:
    """Each leaf, and whether it is under a NOT."""
    if isinstance(clause, And | Or):
        for child in clause.children:
            yield from walk(child, negated)
    elif isinstance(clause, Not):
        yield from walk(clause.child, True)
    else:
        yield clause, negated


def count_words(leaf: Leaf) -> int:
    """Each word of a phrase counts as one, and so does any other leaf."""
    inner = leaf.words if isinstance(leaf, InField) else leaf
    return len(inner.words) if isinstance(inner, Phrase) else 1


def joined(kind: type[And] | type[Or], clauses: Sequence[Clause]) -> Clause:
    """As simply as it can be written. There must be at least one clause."""
    if len(clauses) == 1:
        return clauses[0]
    flat = (one.children if isinstance(one, kind) else (one,) for one in clauses)
    distinct = tuple(dict.fromkeys(child for children in flat for child in children))
    return distinct[0] if len(distinct) == 1 else kind(distinct)
