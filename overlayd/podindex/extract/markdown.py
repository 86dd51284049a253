"""Markdown: its rendered text, and the values of its front matter."""

import re

from markdown_it import MarkdownIt
from markdown_it.token import Token

from overlayd.podindex.extract import markup
from overlayd.podindex.extract.document import Document
from overlayd.podindex.extract.text import headed
from overlayd.podindex.sources.source import Text

# YAML between lines of dashes, or TOML between lines of plus signs.
_FRONT_MATTER = re.compile(
    r"\s*(?:---|\+\+\+)[ \t]*\n((?:#.*\n|\n)*+[\w-]+[ \t]*[:=].*\n(?:.*\n){0,100}?)"
    r"(?:---|\+\+\+|\.\.\.)[ \t]*(?:\n|\Z)"
)
_TITLE = re.compile(r"(?im)^title[ \t]*[:=][ \t]*(?:[>|][-+]?)?(.*(?:\n[ \t]+.*)*)")
_KEY = re.compile(r"(?m)^[\w-]+[ \t]*[:=]")
# CommonMark has no footnotes, and would hide one of a single word as a link's address.
_FOOTNOTE = re.compile(r"(?m)^([ >]{0,8})\[\^([^\]\s]{1,100})\]:[ \t]*")
_MARK = re.compile(r"\[\^([^\]\s]{1,100})\]")


def markdown(document: Document) -> Text:
    source = document.decoded()
    front = _FRONT_MATTER.match(source)
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    tokens = parser.parse(_without_marks(source[front.end() :] if front else source))
    _escape_non_tags(tokens)
    page = markup.page(parser.renderer.render(tokens, parser.options, {}))
    if not front:
        return page
    title = found[1].strip().strip("\"'") if (found := _TITLE.search(front[1])) else ""
    rest = _KEY.sub("", _TITLE.sub("", front[1]))
    return headed(title or page.title, f"{page.body}\n{rest.strip()}")


def _without_marks(source: str) -> str:
    labels = {label for _, label in _FOOTNOTE.findall(source)}
    source = _FOOTNOTE.sub(r"\n\1", source)
    return _MARK.sub(lambda mark: " " if mark[1] in labels else mark[0], source)


def _escape_non_tags(tokens: list[Token]) -> None:
    blocks = [
        [one for one in (token, *(token.children or ())) if one.type.startswith("html_")]
        for token in tokens
    ]
    ends = [markup.end_tags("".join(token.content for token in block)) for block in blocks]
    ended = set().union(*ends)
    for block, nearby in zip(blocks, ends, strict=True):
        for token in block:
            # Markdown has no head, so a title's text would be shown nowhere.
            content = re.sub(r"(?i)<(?=title\b)", "&lt;", token.content)
            token.content = markup.escape_non_tags(content, ended, nearby)
