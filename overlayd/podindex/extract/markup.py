"""HTML: the words that a person would see, in a page or in a value of another format."""

import re
from collections.abc import Container
from html import unescape
from typing import TYPE_CHECKING

from overlayd.podindex.extract.decoding import decode_text
from overlayd.podindex.extract.document import Document
from overlayd.podindex.extract.text import headed, plain, titled
from overlayd.podindex.sources.source import Text

if TYPE_CHECKING:
    from selectolax.lexbor import LexborNode

# Each frame within a frame is parsed again, and real pages have one level.
MAX_FRAME_DEPTH = 3

_UNSEEN = frozenset({"script", "style", "template", "title", "iframe", "noembed", "noframes", "rp"})
# Left open, one of these hides or garbles all that follows it.
_SWALLOWING = _UNSEEN | {"textarea", "xmp", "plaintext", "select"}
# A word may run through these. Every other element ends one.
_INLINE = frozenset(
    {"a", "abbr", "b", "bdi", "bdo", "big", "cite", "code", "data", "del", "dfn", "em", "font"}
    | {"i", "ins", "kbd", "mark", "q", "rb", "ruby", "s", "samp", "small", "span", "strike"}
    | {"strong", "sub", "sup", "time", "tt", "u", "var", "wbr", "nobr"}
)
_NEED_NO_END = frozenset({"br", "hr", "wbr", "p", "li", "dd", "dt", "td", "th", "tr", "rb", "rt"})
_DECLARED = re.compile(
    rb"<(?:meta[^>]{0,200}charset|\?xml[^>]{0,200}encoding)\s*=\s*[\"']?([\w-]+)", re.IGNORECASE
)
_START_TAG = re.compile(r"<([A-Za-z][\w:-]*+)([^<>]*+)(>?)")
_END_TAG = re.compile(r"</([A-Za-z][\w:-]*+)\s*>")
_LONE_TAG = re.compile(r"(?i)<(?:(?:br|hr|p|li)\s*/?>|(?:img|a|p|div|span)\s+[\w-]+=)")
_ENTITY = re.compile(r"&#?\w{2,30};")
# HTML would take `<script/>` for the start of a script, though XHTML means an empty one.
_EMPTY_TAG = re.compile(r"(?i)<(?:script|style|title|iframe|textarea)\b[^<>]*/>")
_RAISED = re.compile(r"(?i)vertical-align:\s*super|footnote|noteref|fnref")
_NOTE_MARK = re.compile(r"\W*\d{1,3}\W*")
_ORDINAL = re.compile(r"st|nd|rd|th|[eoaºª]|er|re|[eè]me")


def html(document: Document) -> Text:
    data, charset = document.data, document.charset
    if not charset and (found := _DECLARED.search(data, 0, 4096)):
        # A declaration that can be read as ASCII is not in UTF-16, whatever it says.
        charset = None if found[1].lower().startswith(b"utf") else found[1].decode()
    return page(decode_text(data, charset))


def page(source: str, frames: int = 0) -> Text:
    from selectolax.lexbor import LexborHTMLParser

    tree = LexborHTMLParser(_EMPTY_TAG.sub("", source))
    body = _visible(tree.body, frames)
    if (title := tree.css_first("title:not(svg title)")) and title.text().strip():
        return headed(title.text(), body)
    heading = _visible(tree.css_first("h1"), MAX_FRAME_DEPTH, readings=False)
    return titled(heading or plain(body).title, body)


def without_markup(value: str) -> str:
    """A string from JSON, RDF or a calendar, which may or may not be HTML."""
    if "<" in value and ((ended := end_tags(value)) or _LONE_TAG.search(value)):
        return page(escape_non_tags(value, ended)).body
    return _ENTITY.sub(lambda found: unescape(found[0]), value) if "&" in value else value


def end_tags(source: str) -> set[str]:
    return {name.lower() for name in _END_TAG.findall(source)}


def escape_non_tags(source: str, ended: Container[str], nearby: Container[str] = ()) -> str:
    """Keeps `List<Invoice>` and `the <title> tag` as the text that their writer meant.

    `ended` names the end tags of the whole document, and `nearby` those of the same paragraph.
    """
    here = end_tags(source)

    def escape(found: re.Match[str]) -> str:
        name, rest = found[1].lower(), found[2]
        if name in _SWALLOWING:
            is_tag = name in here or name in nearby
        else:
            is_tag = name in ended or name in _NEED_NO_END or "=" in rest or rest.endswith("/")
        return found[0] if is_tag else "&lt;" + found[0][1:]

    closed, end, rest = _START_TAG.sub(escape, source).rpartition("-->")
    return closed + end + rest.replace("<!--", "&lt;!--")


def _visible(top: "LexborNode | None", frames: int, *, readings: bool = True) -> str:
    pieces: list[str] = []
    # Ruby's readings go last, where they do not break up the words that they stand over.
    ruby: list[str] = []
    # A stack rather than recursion, since pages can nest without limit.
    stack: list[LexborNode | str] = [top] if top else []
    while stack:
        node = stack.pop()
        if isinstance(node, str):
            pieces.append(node)
        elif node.is_text_node:
            text = node.text_content or ""
            in_ruby = node.parent is not None and node.parent.tag == "ruby"
            pieces.append(text.strip() if in_ruby else text)
        elif node.tag in ("rt", "rtc"):
            ruby.append(node.text().strip())
        elif node.tag == "iframe" and frames < MAX_FRAME_DEPTH:
            pieces.append(f"\n{page(node.attributes.get('srcdoc') or '', frames + 1).body}\n")
        elif node.is_element_node and node.tag not in _UNSEEN:
            if gap := _gap(node, pieces[-1] if pieces else ""):
                pieces.append(gap)
                stack.append(gap)
            if node.tag == "img":
                pieces.append(node.attributes.get("alt") or "")
            elif node.tag == "ruby" and not (node.prev and node.prev.tag == "ruby"):
                ruby.append(" ")
            stack.extend(reversed(list(node.iter(include_text=True))))
    whole = "".join([*pieces, "\n", *ruby] if readings else pieces)
    return "\n".join(filter(None, (" ".join(line.split()) for line in whole.split("\n"))))


def _gap(node: "LexborNode", before: str) -> str:
    """What parts an element's text from its neighbours'. A footnote's mark is not in its word."""
    if node.tag not in _INLINE:
        return "\n"
    if node.tag == "sup":
        if node.child is not None and node.child.tag == "a":
            return " "
        is_ordinal = before[-1:].isdigit() and _ORDINAL.fullmatch(node.text())
        is_unit = re.search(r"(?<![^\W\d])(?:[^\W\d]|[cdkmµ]m|ft)\Z", before[-3:])  # As in m².
        return "" if is_ordinal or (is_unit and before[-1].isascii()) else " "
    if node.tag not in ("a", "span"):
        return ""
    attributes = node.attributes
    if _RAISED.search(" ".join(attributes.get(name) or "" for name in ("style", "class", "role"))):
        return " "
    is_mark = "#" in (attributes.get("href") or "") and _NOTE_MARK.fullmatch(node.text()[:20])
    follows_link = node.tag == "a" and node.prev is not None and node.prev.tag == "a"
    return " " if is_mark or follows_link else ""
