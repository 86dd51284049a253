"""Splitting a query of the `web` syntax into tokens. What cannot be an operator becomes text."""

import re
from dataclasses import dataclass, replace
from typing import Literal

Kind = Literal["text", "phrase", "prefix", "fuzzy", "field", "(", ")", "AND", "OR", "NOT"]

WORD_FIELDS = ("title", "name")
_VALUE_FIELDS = ("type", "after", "before", "server", "pod", "class", "link")

_QUOTES = str.maketrans(dict.fromkeys("“”„‟＂", '"'))
_TOKEN = re.compile(
    rf"""
      (?P<NOT>(?<![^\s(])-(?=[^\s)-]))
    | (?P<bracket>[()])
    | "(?P<phrase>[^"]*)(?:"(?:~[0-9]*)?)?
    | (?P<words>(?i:{"|".join(WORD_FIELDS)})):(?=[^\s)])
    | (?P<field>(?i:{"|".join(_VALUE_FIELDS)})):
      # An IRI may hold brackets of its own, in pairs.
      (?:"(?P<quoted>[^"]+)"?|<(?P<angled>[^\s>]+)>|(?P<bare>(?:[^\s()"]|\([^\s()"]*\))+))
    | (?P<text>[^\s()"]+)
    """,
    re.VERBOSE | re.ASCII,
)
_SPACES = re.compile(r"\s")
_EXPANDED = re.compile(r"(.*[^*~])(\*{1,3}|~[0-9]*)[,;.]?")
_ENDS_OPERAND = ("text", "phrase", "prefix", "fuzzy", "field", ")")


@dataclass(frozen=True, slots=True)
class Token:
    kind: Kind
    text: str = ""
    # With "field", its name. With a word, phrase or "(", the `title:` or `name:` in front of it.
    field: str = ""


def tokens_of(text: str) -> list[Token]:
    """Brackets come out balanced, and every operator has its operands."""
    tokens: list[Token] = []
    depth, field = 0, ""
    for found in _TOKEN.finditer(_SPACES.sub(" ", text.translate(_QUOTES))):
        if found["words"] and not field:
            field = found["words"].lower()
            continue
        token = _token(found, literal=bool(field))
        if token.kind == ")" and not depth:
            continue
        depth += (token.kind == "(") - (token.kind == ")")
        tokens.append(replace(token, field=field) if field else token)
        field = ""
    tokens += [Token(")")] * depth
    return _without_strays(tokens)


def has_operators(tokens: list[Token]) -> bool:
    return any(token.field or token.kind not in ("text", "(", ")") for token in tokens)


def _token(found: re.Match[str], *, literal: bool) -> Token:
    """`literal` is for what follows `title:`, which is no operator or other field."""
    if found["bracket"]:
        return Token("(" if found[0] == "(" else ")")
    if found["phrase"] is not None:
        return Token("phrase", found["phrase"])
    if not literal:
        if found["field"]:
            value = found["quoted"] or found["angled"] or found["bare"]
            return Token("field", value, found["field"].lower())
        if found["NOT"] or found[0] == "NOT":
            return Token("NOT", found[0])
        if found[0] in ("AND", "OR"):
            return Token("AND" if found[0] == "AND" else "OR", found[0])
    if expanded := ("*" in found[0] or "~" in found[0]) and _EXPANDED.fullmatch(found[0]):
        return Token("prefix" if expanded[2][0] == "*" else "fuzzy", expanded[1])
    return Token("text", found[0])


def _without_strays(tokens: list[Token]) -> list[Token]:
    kept: list[Token] = []
    for token, after in zip(tokens, [*(token.kind for token in tokens[1:]), ")"], strict=False):
        if token.kind == "NOT":
            stray = after == ")"
        else:
            left = bool(kept) and kept[-1].kind in _ENDS_OPERAND
            stray = token.kind in ("AND", "OR") and (not left or after in (")", "AND", "OR"))
        kept.append(Token("text", token.text) if stray else token)
    return kept
