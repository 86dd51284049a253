"""RDF documents as small read-only graphs. Nothing here touches the network."""

from collections.abc import Iterable

from overlayd.errors import Malformed

TYPE = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type"
TURTLE = "text/turtle"
JSON_LD = "application/ld+json"

# A literal is kept as its text behind this mark, which no IRI or blank node starts with.
_LITERAL = '"'


class Graph:
    """Nodes are strings: an IRI as it is, a blank node as `_:label`."""

    def __init__(self, triples: Iterable[tuple[str, str, str]]) -> None:
        self._nodes: dict[str, dict[str, list[str]]] = {}
        for subject, predicate, value in triples:
            self._nodes.setdefault(subject, {}).setdefault(predicate, []).append(value)

    def subjects(self) -> Iterable[str]:
        return self._nodes.keys()

    def predicates(self, subject: str) -> Iterable[str]:
        return self._nodes.get(subject, {}).keys()

    def objects(self, subject: str, predicate: str) -> list[str]:
        """The IRIs and blank nodes that a property points to."""
        found = self._nodes.get(subject, {}).get(predicate, ())
        return [value for value in found if not value.startswith(_LITERAL)]

    def literals(self, subject: str, predicate: str) -> list[str]:
        found = self._nodes.get(subject, {}).get(predicate, ())
        return [value[1:] for value in found if value.startswith(_LITERAL)]


def parse(data: bytes, base: str, media_type: str = TURTLE) -> Graph:
    """Raises Malformed, also for JSON-LD whose context is in another document."""
    import pyoxigraph as ox

    syntax = ox.RdfFormat.from_media_type(media_type)
    if syntax is None:
        raise Malformed("it is not RDF")

    def node(term: object) -> str:
        if isinstance(term, ox.NamedNode):
            return term.value
        if isinstance(term, ox.Literal):
            return _LITERAL + term.value
        if isinstance(term, ox.BlankNode):
            return "_:" + term.value
        raise ValueError("statements about statements are not supported")

    try:
        quads = ox.parse(data.removeprefix(b"\xef\xbb\xbf"), syntax, base_iri=base)
        return Graph((node(q.subject), q.predicate.value, node(q.object)) for q in quads)
    except (SyntaxError, ValueError) as error:
        line = getattr(error, "lineno", None)
        where = f" at line {line}" if line else ""
        raise Malformed(f"it is not valid {syntax.name}{where}") from None
