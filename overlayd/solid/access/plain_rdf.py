"""Reading the RDF that decides access: rule documents and groups.

Parsers differ at the edges of each syntax. One drops a statement that another keeps, or resolves
an IRI in its own way, or refuses the whole document. So this module does not imitate any server.
It accepts the plain forms that apps write and that parsers agree on, and refuses all others.
"""

import json
import re
from collections.abc import Callable
from typing import Any, NoReturn

from overlayd.errors import Malformed
from overlayd.solid import rdf, urls

# With no preference among syntaxes, a server sends what it has stored. Converting can change an
# IRI: Community Solid Server writes `https://host/a/./` as `<./>`, which is another resource.
ACCEPT = ", ".join(rdf.SYNTAXES)

# One server's further demands, given a document, its URL and its type. It raises Malformed.
Check = Callable[[bytes, str, str], None]

# Enough of an IRI or key for the owner to find it in the document.
_QUOTED_LENGTH = 60

_SCHEME = r"[A-Za-z][A-Za-z0-9+.-]*+:"
# One segment of a path, which is not `.` or `..`.
_SEGMENT = r"(?!\.\.?(?![^/?#>]))[^/?#<>\\\s]*+"
_PATH = rf"{_SEGMENT}(?:/{_SEGMENT})*+"
_TAIL = r"(?:[?#][^<>\\\s]*+)?"
# Dot segments stand only at the start, as in `./`, `../../a` and `..`.
_REFERENCE = rf"(?:\.\.?|(?:\./|(?:\.\./)++)(?!/){_PATH}|{_PATH}){_TAIL}"
# Parsers resolve IRIs differently against a base that has no path, or that has a query.
_BASE = rf"https?://[^/?#<>\\\s]++/{_PATH}"
_LANGUAGE = r"[A-Za-z]{2,3}(?:-[A-Za-z]{4})?(?:-[A-Za-z]{2}|-[0-9]{3})?"

_GAP = r"[ \t\r\n]"
_LETTER = r"A-Za-z0-9_\u00c0-\u1fff\u3001-\ud7ff"
_NAME = rf"(?:[{_LETTER}%:-]|\\[^\s]|\.(?=[{_LETTER}%:\\-]))*+"
_ENDED = rf"(?={_GAP}|[,;\])#]|\.(?:{_GAP}|\Z))"
_PREFIXED = rf"(?:[A-Za-z_][A-Za-z0-9_-]*+)?:{_NAME}(?:{_ENDED}|(?=[<\[]))"
_STRING = "|".join(
    rf"{q}{q}{q}(?:[^{q}\\]|\\.|{q}(?!{q}{q}))*+{q}{q}{q}|{q}(?:[^{q}\\]|\\.)*+{q}" for q in "\"'"
)
_TURTLE_TOKENS = re.compile(
    "(?:{})*+".format(
        "|".join(
            (
                rf"{_GAP}++|#[^\r\n]*+|[,;\[\]()]|\.(?![0-9])",
                # Community Solid Server fails on a relative IRI such as `card#a:b`.
                rf"<(?={_SCHEME}|[#?]|[^/:>]*+[/>]){_REFERENCE}>",
                _PREFIXED,
                rf"(?:{_STRING})(?:@{_LANGUAGE}{_ENDED}|\^\^(?=[<:A-Za-z]))?",
                rf"(?:a|@prefix|(?i:prefix))(?={_GAP})",
                rf"(?:@base|(?i:base)){_GAP}++<{_BASE}>",
                rf"(?:true|false|[+-]?[0-9]++(?:\.[0-9]++)?(?:[eE][+-]?[0-9]++)?){_ENDED}",
            )
        )
    )
)

_TERM = re.compile(r"[A-Za-z][A-Za-z0-9_-]*")
_BLANK_NODE = re.compile(r"_:[A-Za-z0-9_][A-Za-z0-9_-]*")
_ABSOLUTE = re.compile(rf"(?!.*[\[\]]){_SCHEME}{_PATH}{_TAIL}")
# The length bounds the work of expanding each of its uses.
_NAMESPACE = re.compile(rf"[a-z]++://.{{1,{urls.MAX_URL_LENGTH}}}[/#]")
# Community Solid Server misreads `a/b:c` and `//host:3000/a`, and takes the dot off `.hidden`.
_RELATIVE = re.compile(rf"(?!//|@|\.[^./]|\.\.[^/])(?=#|[^:]*\Z){_REFERENCE}")
# Every JavaScript object seems to have these keys, so a parser may take them for defined terms.
_INHERITED_KEY = re.compile(
    r"constructor|to(Locale)?String|valueOf|hasOwnProperty|isPrototypeOf|propertyIsEnumerable|__.*"
)


def parse(data: bytes, base: str, media_type: str, check: Check | None = None) -> rdf.Graph:
    """As `rdf.parse`, but also raises Malformed for what a server may read in another way."""
    graph = rdf.parse(data, base, media_type)
    try:
        text = data.decode()
    except UnicodeDecodeError:
        raise Malformed("it is not in UTF-8") from None
    if media_type == rdf.JSON_LD:
        _check_json_ld(text, base)
    else:
        _check_turtle(text.removeprefix("\ufeff"), media_type)
    if check:
        check(data, base, media_type)
    return graph


def refuse(what: str, text: object) -> NoReturn:
    shown = ascii(str(text)[:_QUOTED_LENGTH])
    raise Malformed(f"servers may differ on {what} {shown}; write it in a plainer way")


def _check_turtle(text: str, media_type: str) -> None:
    plain = _TURTLE_TOKENS.match(text)
    end = plain.end() if plain else 0
    if end < len(text):
        line = text.count("\n", 0, end) + 1
        refuse(f"line {line}, from", text[end : end + _QUOTED_LENGTH].partition("\n")[0])
    # In N3, Community Solid Server takes one label for two nodes, in and outside brackets.
    if media_type == "text/n3" and "_:" in text:
        refuse("N3's blank node labels, such as", text[text.index("_:") :].split(None, 1)[0])


def _check_json_ld(text: str, base: str) -> None:
    if text.startswith("\ufeff"):
        raise Malformed("it starts with a byte-order mark, which JSON does not allow")
    _check_absolute(base)
    document = json.loads(text, object_pairs_hook=_object, parse_int=float)
    for top in _items(document):
        if not isinstance(top, dict):
            refuse("the value", top)
        context = _Context(top.pop("@context", {}))
        # With anything beside it, `@graph` would be a named graph.
        is_wrapper = top is document and top.keys() == {"@graph"}
        for node in _items(top["@graph"]) if is_wrapper else [top]:
            context.check_node(node)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            refuse("the repeated key", key)
        if _INHERITED_KEY.fullmatch(key):
            refuse("the key", key)
        found[key] = value
    return found


def _items(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _check_absolute(iri: object) -> None:
    if not (isinstance(iri, str) and _ABSOLUTE.fullmatch(iri) and _is_iri(iri)):
        refuse("the IRI", iri)


def _is_iri(text: str) -> bool:
    """Our parser drops every statement that holds an invalid IRI, and does not say so."""
    import pyoxigraph as ox

    try:
        ox.NamedNode(text)
    except ValueError:
        return False
    return True


class _Context:
    """A JSON-LD context of prefixes and simple terms, which checks the nodes that use it."""

    def __init__(self, context: object) -> None:
        if isinstance(context, list) and len(context) == 1:
            [context] = context
        if not isinstance(context, dict):
            refuse("the context", context)
        self._terms: dict[str, Any] = {k: v for k, v in context.items() if not k.startswith("@")}
        self._vocabulary: str | None = context.get("@vocab")
        for key, value in context.items():
            if key == "@vocab":
                self._check_namespace(value)
            elif key == "@base" and re.fullmatch(_BASE, str(value)):
                _check_absolute(value)
            elif key in self._terms:
                self._check_term(key, value)
            elif not (
                (key == "@version" and value == 1.1)
                or (key == "@language" and re.fullmatch(_LANGUAGE, str(value)))
            ):
                refuse("the context's", key)

    def check_node(self, node: object) -> None:
        if not isinstance(node, dict):
            refuse("the value", node)
        for key, values in self._without_aliases(node).items():
            if key == "@id":
                self._check_iri(values, is_name=False)
            elif key == "@type":
                for value in _items(values):
                    self._check_iri(value, is_name=True)
            elif key.startswith(("@", "_:")):
                refuse("the key", key)
            elif key in self._terms or ":" in key or self._vocabulary:
                self._check_iri(key, is_name=True)
                definition = self._terms.get(key)
                kind = definition.get("@type") if isinstance(definition, dict) else None
                for value in _items(values):
                    self._check_value(value, kind)
            elif isinstance(values, dict | list):  # An undefined key with mere text is ignored.
                refuse("the undefined key", key)

    def _without_aliases(self, node: dict[str, Any]) -> dict[str, Any]:
        def keyword(key: str) -> str:
            meaning = self._terms.get(key)
            return meaning if meaning in ("@id", "@type") else key

        return _object([(keyword(key), value) for key, value in node.items()])

    def _check_value(self, value: object, kind: str | None) -> None:
        if value == {}:  # Community Solid Server fails on it in some places.
            refuse("the value", value)
        if isinstance(value, dict) and "@value" in value:
            self._check_literal(value)
        elif isinstance(value, dict | list):
            self.check_node(value)
        elif kind in ("@id", "@vocab"):
            self._check_iri(value, is_name=kind == "@vocab")

    def _check_literal(self, literal: dict[str, Any]) -> None:
        for key, value in self._without_aliases(literal).items():
            if key == "@type":
                self._check_iri(value, is_name=True)
            elif not (
                (key == "@value" and isinstance(value, str | float | bool))
                or (key == "@language" and re.fullmatch(_LANGUAGE, str(value)))
            ):
                refuse("a literal's", key)

    def _check_term(self, term: str, definition: object) -> None:
        if not _TERM.fullmatch(term):
            _check_absolute(self._expand(term))
            # Such a term may say what its values are, but not stand for some other IRI.
            if not isinstance(definition, dict) or "@id" in definition:
                refuse("the definition of", term)
        if not isinstance(definition, dict):
            if definition not in ("@id", "@type"):
                _check_absolute(self._expand(definition))
            return
        for key, value in ({"@id": term} | definition).items():
            if key == "@id" or (key == "@type" and value not in ("@id", "@vocab")):
                if value != term and str(value) in self._terms:
                    refuse("the definition of", term)
                _check_absolute(self._expand(value))
            elif key != "@type" and (key, value) != ("@container", "@set"):
                refuse("the definition of", term)

    def _check_namespace(self, iri: object) -> None:
        _check_absolute(iri)
        if not _NAMESPACE.fullmatch(str(iri)):
            refuse("the prefix", iri)

    def _check_iri(self, value: object, *, is_name: bool) -> None:
        """A name, such as a key or a type, may also be a term or a word of the vocabulary."""
        if not isinstance(value, str) or self._terms.get(value) in ("@id", "@type"):
            refuse("the IRI", value)
        if _BLANK_NODE.fullmatch(value) or (is_name and value in self._terms):
            return
        if _RELATIVE.fullmatch(value) and not (is_name and self._vocabulary):
            if not _is_iri("http://host.invalid/" + value):
                refuse("the IRI", value)
        else:
            _check_absolute(self._expand(value) if is_name or ":" in value else value)

    def _expand(self, value: object) -> object:
        if not isinstance(value, str):
            return value
        prefix, colon, rest = value.partition(":")
        if not colon:
            is_word = self._vocabulary and _TERM.fullmatch(value)
            return f"{self._vocabulary}{value}" if is_word else value
        if prefix not in self._terms or rest.startswith("//"):
            return value
        self._check_namespace(self._terms[prefix])
        return f"{self._terms[prefix]}{rest}"
