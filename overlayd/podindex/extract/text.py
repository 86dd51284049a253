"""The last step of every extractor: a body, and a title that is safe to show."""

import re

from overlayd.podindex.extract.document import Document
from overlayd.podindex.sources.source import MAX_TITLE_LENGTH, Text

# Controls, and the marks that would reorder or hide the text around a title.
_UNSAFE = re.compile(
    r"[\0-\x08\x0e-\x1f\x7f-\x9f\xad\u061c\u200b\u200e\u200f\u202a-\u202e\u2066-\u2069\ufeff]"
)
_FIRST_LINE = re.compile(r"[^\s\0-\x1f][^\n]{0,2000}")
# Saved terminal output has these, which would stick to the words that they colour.
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_SURROGATE = re.compile(r"[\ud800-\udfff]")


def plain_text(document: Document) -> Text:
    return plain(document.decoded())


def plain(body: str) -> Text:
    """Titled by its first line that is not empty."""
    if "\r" in body:
        body = body.replace("\r\n", "\n").replace("\r", "\n")
    if "\x1b" in body:
        body = _COLOUR.sub("", body)
    line = _FIRST_LINE.search(body)
    return Text(_one_line(line[0]) if line else "", body)


def titled(title: str, body: str) -> Text:
    """For a body that already holds its title. Without a title, the file's name is shown."""
    # Escapes in JSON and PDF can spell half a character, which could never be stored.
    text = plain(_SURROGATE.sub("\ufffd", body))
    return Text(_one_line(_SURROGATE.sub("\ufffd", title)), text.body)


def headed(title: str, body: str) -> Text:
    """For a title from metadata, which the body may or may not repeat."""
    title = " ".join(title.split())
    repeated = not title or f" {title} " in f" {' '.join(body.split())} "
    return titled(title, body if repeated else f"{title}\n{body}")


def _one_line(text: str) -> str:
    return " ".join(_UNSAFE.sub("", text).split())[:MAX_TITLE_LENGTH].rstrip()
