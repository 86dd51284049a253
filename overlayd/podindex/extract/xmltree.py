"""XML as a tree, and the words in a tree. No entity is resolved and nothing is fetched."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from html.entities import html5
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from overlayd.errors import Malformed
from overlayd.podindex.extract.decoding import decode_text

# Real documents nest a few dozen deep. This keeps every recursion well inside Python's stack.
MAX_DEPTH = 200
# What stands in for an entity. It is an IRI, since entities mostly abbreviate namespaces.
UNRESOLVED = "http://entity.invalid/"

_ENCODING = re.compile(rb"<\?xml[^>]{0,200}encoding\s*=\s*[\"']([\w-]+)")
_PROLOG = re.compile(r"(?:\s|<\?.*?\?>|<!--.*?-->)*+", re.DOTALL)
_DOCTYPE = re.compile(
    r"""<!DOCTYPE(?:[^"'\[>]|"[^"]*"|'[^']*')*+"""
    r"""(?:\[(?:<!--.*?(?:-->|\Z)|[^"'\]]|"[^"]*"|'[^']*')*+\]\s*)?>""",
    re.DOTALL,
)
_ENTITY = re.compile(
    r"<!\[CDATA\[.*?(?:\]\]>|\Z)|<!--.*?(?:-->|\Z)|&(?!(?:amp|lt|gt|quot|apos);)([^\W\d][\w.-]*);",
    re.DOTALL,
)


def decode(data: bytes, charset: str | None = None) -> str:
    if not charset and (found := _ENCODING.search(data, 0, 1024)):
        # A declaration that can be read as ASCII is not in UTF-16, whatever it says.
        charset = None if found[1].lower().startswith(b"utf") else found[1].decode()
    return decode_text(data, charset)


def without_entities(source: str) -> str:
    """Drops the DTD unread. HTML's names become characters, and other entities `UNRESOLVED`."""
    start = prolog.end() if (prolog := _PROLOG.match(source)) else 0
    doctype = _DOCTYPE.match(source, start)
    declared = set(re.findall(r"<!ENTITY\s+([\w.-]+)", doctype[0])) if doctype else set()

    def replace(found: re.Match[str]) -> str:
        if not found[1]:
            return found[0]
        letters = None if found[1] in declared else html5.get(f"{found[1]};")
        return "".join(f"&#{ord(letter)};" for letter in letters) if letters else UNRESOLVED

    start = doctype.end() if doctype else start
    # The line ends stay, so that an error names the right line.
    return "\n" * source.count("\n", 0, start) + _ENTITY.sub(replace, source[start:])


def parse(source: str, streamed: Mapping[str, Callable[[Element], None]] | None = None) -> Element:
    """Raises Malformed. Names lose their prefixes, so that each edition of a format reads alike.

    An element that `streamed` names is handed over when it ends, and is not kept.
    """
    builder, depth = TreeBuilder(), 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > MAX_DEPTH:
            raise Malformed("its XML is nested too deeply")
        for key in [key for key in attributes if ":" in key]:
            prefix, _, local = key.partition(":")
            if prefix not in ("xmlns", "xml"):
                attributes[local] = attributes.pop(key)
        builder.start(name.rpartition(":")[2], attributes)

    def end(name: str) -> None:
        nonlocal depth
        depth -= 1
        element = builder.end(name.rpartition(":")[2])
        if streamed and element.tag in streamed:
            streamed[element.tag](element)
            element.clear()

    def refuse(*_: object) -> None:
        raise Malformed("its XML has a DTD that cannot be passed over")

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(without_entities(source), True)
    except expat.ExpatError as error:
        raise Malformed(f"it is not valid XML at line {error.lineno}") from None
    return builder.close()


@dataclass(frozen=True)
class Vocabulary:
    """How the elements of one kind of XML show on a page."""

    # The text that stands for an element and all within it, or None to read it as usual.
    replace: Callable[[Element], str | None]
    # Whether a word may run through an element's edges.
    is_inline: Callable[[Element], bool]
    # Elements whose characters are shown. If there are none, all characters are.
    holders: frozenset[str] = frozenset()
    # Notes and boxes, which may be anchored inside a word. They are read after the rest.
    asides: frozenset[str] = frozenset()

    def read(self, root: Element) -> str:
        pieces: list[str] = []
        queue = [root]

        def visit(element: Element) -> None:
            if (text := self.replace(element)) is not None:
                pieces.append(text)
                return
            edge = "" if self.is_inline(element) else "\n"
            shown = not self.holders or element.tag in self.holders
            pieces.append(edge)
            if shown and element.text:
                pieces.append(element.text.replace("\n", " "))
            for child in element:
                if child.tag in self.asides:
                    queue.append(child)
                else:
                    visit(child)
                if shown and child.tail:
                    pieces.append(child.tail.replace("\n", " "))
            pieces.append(edge)

        for element in queue:
            visit(element)
            pieces.append("\n")
        return lines(["".join(pieces).replace(UNRESOLVED, " ")])


def lines(texts: Iterable[str]) -> str:
    """One text, with single spaces and no empty lines."""
    tidy = (" ".join(line.split()) for text in texts for line in text.split("\n"))
    return "\n".join(filter(None, tidy))


def text_of(element: Element | None) -> str:
    return "" if element is None else "".join(element.itertext()).replace(UNRESOLVED, " ")
