"""The last step of every extractor: a body, and a title that is safe to show."""

import re

from overlayd.podindex.extract.document import Document
from overlayd.podindex.sources.source import MAX_TITLE_LENGTH, Text

# Names of properties that hold a title, best first, in JSON and in any vocabulary of RDF.
TITLE_PROPERTIES = ("title", "headline", "name", "fn", "preflabel", "label")

# Controls, and the marks that would reorder or hide the text around a title.
_UNSAFE = re.compile(
    r"[\0-\x08\x0e-\x1f\x7f-\x9f\xad\u061c\u200b\u200e\u200f\u202a-\u202e\u2066-\u2069\ufeff]"
)
# A line with no letter or digit is a rule or a bracket.
_FIRST_LINE = re.compile(r"(?m)^[^\w\n]{0,2000}+\w[^\n]{0,2000}")
_DATE = r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d{8}(?=T))"
_CALENDAR_WORD = (
    r"(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?|jan(?:uary)?|feb(?:ruary)?"
    r"|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?"
    r"|(?:nov|dec)(?:ember)?|st|nd|rd|th|at|[ap]m|utc|gmt|[tz])(?![a-z])"
)
_TIMESTAMP = re.compile(
    rf"(?i)(?=.*(?:{_DATE}|\d:\d\d|\d{{10}}|\d\W+\d{{4}}|\d.*[a-z].*\d{{4}}))"
    rf"(?:[\W\d]|{_CALENDAR_WORD})++"
)
_NOT_PROSE = re.compile(
    rf"""(?x)
    [\W\d_]*$                                        # No letter.
    | \W?(?:{_DATE}[T,\s]+|\w{{3}}\s+\d+\s)?\d\d?:\d\d:\d\d | \W?{_DATE}[T,\s]+\d\d?:\d\d  # A log.
    | [\d.]{{7,15}}\s-\s                             # A web server's log.
    | [<{{] | \[\s*["{{] | \[[^\]]*\]$ | "[^"]*"\s*: | \#! | /[/*] | \\[a-z] | %[A-Z!]  # Syntax.
    | @(?:prefix|base|charset|import)\b | @\w+\{{ | PREFIX\s | -*BEGIN[:\s][A-Z]{{3}} | WEBVTT
    | [\w.-]+\s?=\s?\S | (?:From|Received|Return-Path|Delivered-To|MIME-Version):  # A field.
    | ``` | \w+://\S*$
    """
)
_ENCODED = re.compile(r"data:[\w/+.;=-]*;base64,|(?=.{0,200}\d)[A-Za-z0-9+/\r\n]{200,}+={0,2}\s*\Z")
# Saved terminal output has these, which would stick to the words that they colour.
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_SURROGATE = re.compile(r"[\ud800-\udfff]")


def plain_text(document: Document) -> Text:
    return plain(document.decoded())


def plain(body: str) -> Text:
    """Titled by its first line, if that is prose."""
    if "\r" in body:
        body = body.replace("\r\n", "\n").replace("\r", "\n")
    if "\x1b" in body:
        body = _COLOUR.sub("", body)
    line = _FIRST_LINE.search(body)
    title = one_line(line[0]) if line else ""
    return Text("" if _NOT_PROSE.match(title) or _TIMESTAMP.fullmatch(title) else title, body)


def titled(title: str, body: str) -> Text:
    """For a body that already holds its title. Without a title, the file's name is shown."""
    # Escapes in JSON and PDF can spell half a character, which could never be stored.
    text = plain(_SURROGATE.sub("\ufffd", body))
    title = one_line(title)
    return Text("" if _TIMESTAMP.fullmatch(title) else title, text.body)


def headed(title: str, body: str) -> Text:
    """For a title from metadata, which the body may or may not repeat."""
    title = " ".join(title.split())
    repeated = not title or f" {title} " in f" {' '.join(body.split())} "
    return titled(title, body if repeated else f"{title}\n{body}")


def is_encoded(value: str) -> bool:
    """Whether a value is a picture or the like in base64, which holds no words."""
    return _ENCODED.match(value) is not None


def one_line(text: str) -> str:
    text = _COLOUR.sub("", _SURROGATE.sub("\ufffd", text))
    return " ".join(_UNSAFE.sub("", text).split())[:MAX_TITLE_LENGTH].rstrip()
