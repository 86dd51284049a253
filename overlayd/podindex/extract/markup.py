"""HTML and Markdown: the words that a person would see."""

import re

from overlayd.podindex.extract.decoding import decode_text
from overlayd.podindex.extract.document import Document
from overlayd.podindex.extract.text import headed, plain, titled
from overlayd.podindex.sources.source import Text

_UNSEEN = ["script", "style", "template", "title", "iframe", "noembed", "noframes", "rt", "rp"]
# A word may run through these. Every other element ends one.
_INLINE = frozenset(
    {"a", "abbr", "b", "bdi", "bdo", "big", "cite", "code", "data", "del", "dfn", "em", "font"}
    | {"i", "ins", "kbd", "mark", "q", "ruby", "s", "samp", "small", "span", "strike", "strong"}
    | {"sub", "sup", "time", "tt", "u", "var", "wbr"}
)
_DECLARED = re.compile(
    rb"<(?:meta[^>]{0,200}charset|\?xml[^>]{0,200}encoding)\s*=\s*[\"']?([\w-]+)", re.IGNORECASE
)
_FRONT_MATTER = re.compile(r"---[ \t]*\n((?:[\w-]+:.*\n)(?:.*\n){0,100}?)---[ \t]*\n")


def html(document: Document) -> Text:
    data, charset = document.data, document.charset
    if not charset and (found := _DECLARED.search(data, 0, 4096)):
        # A declaration that can be read as ASCII is not in UTF-16, whatever it says.
        charset = None if found[1].lower().startswith(b"utf") else found[1].decode()
    return _page(decode_text(data, charset))


def markdown(document: Document) -> Text:
    from markdown_it import MarkdownIt

    source = document.decoded()
    front = _FRONT_MATTER.match(source)
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    page = _page(parser.render(source[front.end() :] if front else source))
    if not front:
        return page
    fields = dict(re.findall(r"(?m)^([\w-]+):[ \t]*(.*)", front[1]))
    title = fields.get("title", "").strip("\"' ")
    rest = re.sub(r"(?m)^title:.*|^[\w-]+:", "", front[1])
    return headed(title or page.title, f"{page.body}\n{rest.strip()}")


def _page(source: str) -> Text:
    from selectolax.lexbor import LexborHTMLParser

    tree = LexborHTMLParser(source)
    title, heading = (
        node.text() if (node := tree.css_first(selector)) else ""
        for selector in ("head > title", "h1")
    )
    tree.strip_tags(_UNSEEN)
    pieces = []
    # A stack rather than recursion, since pages can nest without limit.
    stack = [tree.body]
    while stack:
        node = stack.pop()
        if node is None:
            pieces.append("\n")
        elif node.is_text_node:
            pieces.append(node.text_content or "")
        elif node.is_element_node:
            if node.tag not in _INLINE:
                pieces.append("\n")
                stack.append(None)
            if node.tag == "img":
                pieces.append(node.attributes.get("alt") or "")
            stack.extend(reversed(list(node.iter(include_text=True))))
    lines = (" ".join(line.split()) for line in "".join(pieces).split("\n"))
    body = "\n".join(filter(None, lines))
    return (
        headed(title, body) if title.strip() else titled(heading.strip() or plain(body).title, body)
    )
