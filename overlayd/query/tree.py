"""A parsed query. Every node parses the reader's text once, and all get the same tree.

A new operator is a class here, a rule in a parser, and a case in `catalog/matching.py`.
"""

from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Term:
    """Documents that hold this term, which is a word as the analyser gives it."""

    text: str
    # What it was stemmed from. An index by another analyser is searched for this instead.
    word: str = field(default="", compare=False)
    # Terms that stand for it in documents that spell it otherwise: `email` for `e` and for `mail`.
    synonyms: tuple[str, ...] = ()

    @property
    def key(self) -> str:
        return "|".join((self.text, *self.synonyms))


@dataclass(frozen=True, slots=True)
class And:
    children: tuple["Clause", ...]


@dataclass(frozen=True, slots=True)
class Or:
    children: tuple["Clause", ...]


Clause = Term | And | Or


@dataclass(frozen=True, slots=True)
class Query:
    """The tree says which documents match. The terms say what they are scored by."""

    root: Clause
    # Distinct, and in ascending order of key. Counts and frequencies follow this order everywhere.
    terms: tuple[Term, ...]
    repeats: tuple[int, ...]  # How often the reader wrote each term.

    def any_term(self) -> "Query":
        """The same terms, matching every document that holds one of them."""
        return Query(Or(self.terms), self.terms, self.repeats)
