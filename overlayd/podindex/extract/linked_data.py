"""RDF: its literals, its title, and the IRIs that it uses."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import pyoxigraph as ox

from overlayd.errors import Malformed
from overlayd.podindex.extract.data import json_values
from overlayd.podindex.extract.document import Document, Unparsed
from overlayd.podindex.extract.text import titled
from overlayd.podindex.sources.source import Text
from overlayd.solid import rdf

# Property names that hold a title, best first, in any vocabulary.
_TITLES = ("title", "headline", "name", "fn", "prefLabel", "label")


def linked_data(document: Document) -> Text:
    data = document.decoded().encode()
    quads = rdf.statements(data, base_of(document), document.media_type)
    if document.media_type != rdf.JSON_LD:
        try:
            return describe(quads, document)
        except Malformed as error:
            raise Unparsed(str(error)) from None
    # Without its context, which may be on another server, it is still JSON.
    with suppress(Malformed):
        if (text := describe(quads, document)).links:
            return text
    return json_values(document)


def base_of(document: Document) -> str:
    """What relative IRIs are resolved against. An attachment has no address of its own."""
    return document.url if "://" in document.url else "http://document.invalid/"


def describe(quads: Iterable[ox.Quad], document: Document) -> Text:
    """The text of parsed RDF, whichever syntax it had. Raises Malformed."""
    links: dict[str, None] = {}
    classes: dict[str, None] = {}
    found = []
    room = rdf.room_for(document.data)
    for quad in quads:
        value = quad.object
        for term in (quad.subject, quad.predicate, value):
            if isinstance(term, ox.NamedNode) and term.value not in links:
                links[term.value] = None
                room -= len(term.value)
        if room < 0:
            raise Malformed(rdf.TOO_LARGE)
        if isinstance(value, ox.NamedNode) and quad.predicate.value == rdf.TYPE:
            classes[value.value] = None
        elif isinstance(value, ox.Literal) and not value.datatype.value.endswith("Binary"):
            found.append((re.split("[#/]", quad.predicate.value[-40:])[-1], value.value))
    named = dict(reversed(found))
    title = next((named[name] for name in _TITLES if name in named), "")
    text = titled(title, "\n".join(value for _, value in found))
    return replace(text, links=tuple(links), classes=tuple(classes))
