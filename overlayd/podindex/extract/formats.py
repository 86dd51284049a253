"""Which extractor reads which document.

A format is one module and one row of `FORMATS`. Its extractor takes a `Document` and returns a
`Text`. It raises `Unparsed` to have the file read as plain text, or `Malformed` to have it skipped.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pkgutil import resolve_name
from urllib.parse import unquote

from overlayd.errors import Malformed
from overlayd.podindex.extract import sniffing
from overlayd.podindex.extract.document import Document, Unparsed
from overlayd.podindex.extract.text import titled
from overlayd.podindex.sources.source import Text
from overlayd.solid import media, rdf

# Parsers of markup can be made to take quadratic time or memory. Below these sizes that is
# harmless, and a process for each profile and README would cost more than all the rest.
MAX_INLINE_BYTES = 64 << 10
MAX_INLINE_TAGS = 1000

_PLAIN = "text/plain"
_TURTLES = tuple(syntax for syntax in rdf.SYNTAXES if syntax != rdf.JSON_LD)
# HTML within another format may have its brackets escaped.
_TAG = re.compile(rb"(?i)<|&lt|&#|\\u(?:0000)?003c|=3c")
# What marks an attachment in JSON, and the escapes that could spell it in another way.
_ATTACHMENT = re.compile(rb"contentType|\\u00[4-7]|\x1b")


def _always(data: bytes) -> bool:
    return True


def _never(data: bytes) -> bool:
    return False


def _if_large(data: bytes) -> bool:
    return len(data) > MAX_INLINE_BYTES


def _if_much_markup(data: bytes) -> bool:
    return _if_large(data) or len(_TAG.findall(data.replace(b"\0", b""))) > MAX_INLINE_TAGS


def _if_attachments(data: bytes) -> bool:
    return _if_much_markup(data) or bool(_ATTACHMENT.search(data.replace(b"\0", b"")))


def _if_xml_attachments(data: bytes) -> bool:
    return _if_much_markup(data) or b"contentType" in data.replace(b"\0", b"")


@dataclass(frozen=True)
class Format:
    extractor: str  # `module:function` in this package, imported when it is first needed.
    # A type that the server has an extension for must be in `solid.media` too.
    media_types: tuple[str, ...]
    isolate: Callable[[bytes], bool] = _if_large  # Whether it needs the child process.
    # URLs' extensions that the server has no type for. They, and the two tests of the content
    # below, stand for the first media type.
    extensions: tuple[str, ...] = ()
    signature: bytes | None = None  # First bytes that overrule any declared type.
    # Asked in the table's order, about the decoded start of a document that has no telling type.
    sniff: Callable[[str], object] | None = None


FORMATS = (
    Format("text:plain_text", (_PLAIN,), _never),
    Format("pdf:pdf", ("application/pdf",), _always, signature=b"%PDF-"),
    Format(
        "markup:html",
        ("text/html", "application/xhtml+xml"),
        _if_much_markup,
        sniff=sniffing.html,
    ),
    Format(
        "markdown:markdown",
        ("text/markdown", "text/x-markdown"),
        _if_much_markup,
        extensions=("mdown", "mkdn", "rmd", "qmd"),
    ),
    Format("table:table", ("text/csv", "text/tab-separated-values"), _never),
    Format("linked_data:linked_data", (rdf.JSON_LD,), _if_attachments, sniff=sniffing.json_ld),
    Format("linked_data:linked_data", _TURTLES, _if_much_markup, sniff=sniffing.turtle),
    Format(
        "office.package:read",
        (
            *map(media.type_of, (".docx", ".dotx", ".docm", ".dotm", ".xlsx", ".xltx", ".xlsm")),
            *map(media.type_of, (".pptx", ".ppsx", ".potx", ".pptm", ".ppsm", ".potm", ".xltm")),
            *map(media.type_of, (".odt", ".ott", ".ods", ".ots", ".odp", ".otp", ".odg", ".epub")),
        ),
        _always,
        signature=b"PK\3\4",
    ),
    Format("office.rtf:read", ("application/rtf", "text/rtf"), _always, signature=b"{\\rtf"),
    Format(
        "xml:xml",
        (
            *("application/xml", "text/xml", "application/rdf+xml", "application/fhir+xml"),
            *map(media.type_of, (".svg", ".rss", ".atom", ".gpx", ".kml", ".opml")),
        ),
        _if_xml_attachments,
        extensions=("fodt", "fods", "fodp", "fodg"),
        sniff=sniffing.xml,
    ),
    Format(
        "json_values:json_values",
        (
            *("application/json", "application/json5", "application/geo+json"),
            *("application/manifest+json", "application/fhir+json", "application/activity+json"),
        ),
        _if_attachments,
        extensions=("jsonc", "ipynb", "har"),
        sniff=sniffing.json,
    ),
    Format(
        "json_values:json_values",
        ("application/jsonl", "application/x-ndjson", "application/fhir+ndjson"),
        _if_attachments,
        extensions=("jsonl", "ndjson"),
    ),
    Format(
        "mail:mail", ("message/rfc822",), _always, ("emlx", "mht", "mhtml"), sniff=sniffing.mail
    ),
    Format("mail:mail", ("application/mbox",), _always, ("mbx",), sniff=sniffing.mailbox),
    Format(
        "cards:cards",
        ("text/calendar", "text/x-vcalendar"),
        _if_much_markup,
        ("ical",),
        sniff=sniffing.calendar,
    ),
    Format("cards:cards", ("text/vcard", "text/x-vcard"), _if_much_markup, sniff=sniffing.contact),
)
_BY_TYPE = {kind: row for row in FORMATS for kind in row.media_types}
_BY_EXTENSION = {extension: row.media_types[0] for row in FORMATS for extension in row.extensions}


def is_supported(media_type: str | None, url: str = "") -> bool:
    """A type that is unknown here is worth a look, since it may turn out to be text."""
    return (kind := _named_type(media_type, url)) is None or kind in _BY_TYPE


def needs_isolation(data: bytes, media_type: str | None, url: str = "") -> bool:
    row = _BY_TYPE.get(_identify(data, media_type, url))
    return row is not None and row.isolate(data)


def extract(
    data: bytes,
    media_type: str | None,
    charset: str | None = None,
    url: str = "",
    *,
    depth: int = 0,
) -> Text:
    """Raises Malformed, with a reason for the owner. Ask `needs_isolation` first."""
    kind = _identify(data, media_type, url)
    if kind not in _BY_TYPE:
        raise Malformed(unsupported(kind))
    document = Document(data, kind, charset, url, depth)
    try:
        text = _extractor(_BY_TYPE[kind].extractor)(document)
    except Unparsed as error:
        if _named_type(media_type, url) is None:  # Only our own guess was wrong.
            return extract(data, _PLAIN, charset, ".txt")
        text = replace(
            titled("", document.decoded()), note=f"{error}, so it is indexed as plain text"
        )
    # An extractor that has looked inside may know the type better.
    return replace(text, media_type=kind) if text.media_type == _PLAIN != kind else text


def unsupported(media_type: str | None) -> str:
    return f"its format ({media_type}) is not supported"


@cache
def _extractor(name: str) -> Callable[[Document], Text]:
    extractor: Callable[[Document], Text] = resolve_name(f"{__package__}.{name}")
    return extractor


def _identify(data: bytes, media_type: str | None, url: str) -> str:
    named = _named_type(media_type, url)
    for row in FORMATS:
        if row.signature and data.startswith(row.signature):
            return named if named in row.media_types else row.media_types[0]
    if named:
        return named
    start = sniffing.start_of(data)
    return next((row.media_types[0] for row in FORMATS if row.sniff and row.sniff(start)), _PLAIN)


def _named_type(media_type: str | None, url: str) -> str | None:
    """What the server's type and the URL's extension say, or None if only the content can tell.

    Types that neither table has are passed over, because a data folder does not show them all.
    """
    declared = (media_type or "").partition(";")[0].strip().lower()
    if declared in _BY_TYPE and declared != _PLAIN:
        return declared
    # Apps upload anything as plain text or as bytes, and Windows calls CSV an Excel file.
    name = unquote(url.rpartition("/")[2])
    extension = name.rpartition(".")[2].lower() if "." in name else ""
    by_name = _BY_EXTENSION.get(extension) or media.type_of(name)
    if by_name in _BY_TYPE:
        return by_name
    return None if declared == _PLAIN else media.known(declared)
