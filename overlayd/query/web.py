"""The `web` syntax: phrases, OR, exclusions, prefixes, near spellings and filters.

    any   := all ("OR" all)*
    all   := one ("AND"? one)*
    one   := ("NOT" | "-") one | "(" any ")" | word | phrase | prefix | fuzzy | filter

docs/readers/queries.md says what each means. The lexer has already forgiven what people mistype.
"""

from itertools import groupby

from overlayd.errors import BadInput
from overlayd.query.filters import parse_filter
from overlayd.query.lexer import Token, has_operators, tokens_of
from overlayd.query.tree import (
    And,
    Clause,
    Fuzzy,
    InField,
    Leaf,
    Not,
    Or,
    Phrase,
    Prefix,
    Query,
    Scored,
    count_words,
    joined,
    walk,
)
from overlayd.query.words import Match, check_size, parse_words, refuse_empty, terms_of
from overlayd.ranking.analyzer import Analyzer
from overlayd.ranking.tokenizers.base import QueryWord

# Brackets and NOTs within one another. People use two or three.
MAX_DEPTH = 16
# Prefixes and near spellings. Each looks through all the words of a view.
MAX_EXPANDED = 16


def parse_web(
    text: str, analyzer: Analyzer, match: Match = "all", tokens: list[Token] | None = None
) -> Query:
    """`tokens` are those of the text, if the caller has them already. Raises BadInput."""
    tokens = tokens_of(text) if tokens is None else tokens
    if not has_operators(tokens):
        return parse_words(text, analyzer, match)
    parser = _Parser(tokens, analyzer)
    if not (parts := parser.any(match, "", 0)):
        refuse_empty(text)
    root = _combined(parts, match)
    if all(negated for _, negated in walk(root)):
        raise BadInput("The query only excludes. Add a word or a filter that hits must have.")
    query = Query.of(root, parser.written)
    check_size(sum(map(count_words, query.leaves)))
    inner = [leaf.words if isinstance(leaf, InField) else leaf for leaf in query.leaves]
    if (expanded := sum(isinstance(one, Prefix | Fuzzy) for one in inner)) > MAX_EXPANDED:
        raise BadInput(f"The query has {expanded} words with * or ~. The limit is {MAX_EXPANDED}.")
    return query


class _Parser:
    """Each rule gives the parts that must all hold, which is none for text that has no words."""

    def __init__(self, tokens: list[Token], analyzer: Analyzer) -> None:
        self._tokens = [Token(")"), *reversed(tokens)]
        self._analyzer = analyzer
        self._negations = 0
        self.written: list[Scored] = []

    def any(self, match: Match, field: str, depth: int) -> list[Clause]:
        branches = [self._all(match, field, depth)]
        while self._tokens.pop().kind == "OR":
            branches.append(self._all(match, field, depth))
        branches = list(filter(None, branches))
        if len(branches) > 1:
            return [joined(Or, [_combined(parts, match) for parts in branches])]
        return branches[0] if branches else []

    def _all(self, match: Match, field: str, depth: int) -> list[Clause]:
        items: list[str | list[Clause]] = []
        while (token := self._tokens[-1]).kind not in (")", "OR"):
            if token.kind == "AND":
                self._tokens.pop()
            elif token.kind == "text" and not (field or token.field):
                items.append(self._tokens.pop().text)
            else:
                items.append(self._one(match, field, depth))
        # Neighbouring words are analysed together, since `A` in `vitamin A` depends on the other.
        words: list[QueryWord] = []
        parts: list[Clause] = []
        for is_text, run in groupby(items, lambda item: isinstance(item, str)):
            if is_text:
                words += self._analyzer.query_words(" ".join(map(str, run)))
            else:
                parts += [part for item in run if isinstance(item, list) for part in item]
        if any(map(_scores, parts)) or not all(word.optional for word in words):
            words = [word for word in words if not word.optional]
        return self._words(words) + parts

    def _one(self, match: Match, field: str, depth: int) -> list[Clause]:
        token = self._tokens.pop()
        if token.kind in ("NOT", "(") and depth == MAX_DEPTH:
            raise BadInput(f"The query has more than {MAX_DEPTH} levels of brackets and NOT.")
        if token.kind == "NOT":
            self._negations += 1
            operand = self._tokens[-1].text
            parts = self._one("all", field, depth + 1)  # `match` does not widen an exclusion.
            self._negations -= 1
            if not parts and any(map(str.isalnum, operand)):
                raise BadInput(
                    f"{operand[:40]!r} cannot be excluded, because this network does not index "
                    "stop words. Leave it out."
                )
            return [Not(joined(And, parts))] if parts else []
        if token.kind == "field":
            return [parse_filter(token.field, token.text)]
        field = token.field or field
        if token.kind == "(":
            return self.any(match, field, depth + 1)
        return self._in_field(token, field) if field else self._in_text(token)

    def _in_text(self, token: Token) -> list[Clause]:
        words = self._analyzer.words(token.text)
        if token.kind == "text" or not words:
            return self._words(self._analyzer.query_words(token.text))
        if token.kind == "phrase":
            # One word in quotes is that word, required even if it is a stop word.
            single = self._analyzer.query_words(token.text) if len(words) == 1 else None
            return self._words(single) if single else [self._scored(Phrase(tuple(words)))]
        # In `covid-1*`, the last word is the prefix, and those before it are plain.
        before = self._words(self._analyzer.query_words(" ".join(words[:-1])))
        return [joined(And, [*before, self._scored(_expanded(token, words[-1]))])]

    def _in_field(self, token: Token, field: str) -> list[Clause]:
        words = self._analyzer.words(
            token.text.replace(".", " ") if field == "name" else token.text
        )
        last = (
            [_expanded(token, words.pop())] if words and token.kind in ("prefix", "fuzzy") else []
        )
        wanted = [Phrase(tuple(words)), *last] if words else last
        return [InField("name" if field == "name" else "title", one) for one in wanted]

    def _words(self, words: list[QueryWord]) -> list[Clause]:
        return [joined(And, list(map(self._scored, terms_of(word)))) for word in words]

    def _scored(self, leaf: Scored) -> Leaf:
        if not self._negations:
            self.written.append(leaf)
        return leaf


def _expanded(token: Token, word: str) -> Prefix | Fuzzy:
    return Prefix(word) if token.kind == "prefix" else Fuzzy(word)


def _combined(parts: list[Clause], match: Match) -> Clause:
    """With `any`, one of the words will do, while exclusions and filters all still hold."""
    if match == "any" and (scoring := list(filter(_scores, parts))):
        parts = [joined(Or, scoring), *(part for part in parts if not _scores(part))]
    return joined(And, parts)


def _scores(clause: Clause) -> bool:
    return any(isinstance(leaf, Scored) and not negated for leaf, negated in walk(clause))
