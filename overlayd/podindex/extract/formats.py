"""Which extractor reads which media type."""

from overlayd.errors import Malformed
from overlayd.podindex.extract import data as structured
from overlayd.podindex.extract import markup
from overlayd.podindex.extract.decoding import decode_text
from overlayd.podindex.extract.pdf import pdf
from overlayd.podindex.extract.text import plain
from overlayd.podindex.sources.source import Text
from overlayd.solid import media, rdf

# Parsers of markup can be made to take quadratic time or memory. Below these sizes that is
# harmless, and a process for each profile and README would cost more than all the rest.
MAX_INLINE_BYTES = 64 << 10
MAX_INLINE_TAGS = 1000

_PDF = "application/pdf"
_HTML = ("text/html", "application/xhtml+xml")
_MARKDOWN = ("text/markdown", "text/x-markdown")
_TABLES = ("text/csv", "text/tab-separated-values")
_TEXT = ("text/plain", *_TABLES)


def is_supported(media_type: str | None) -> bool:
    """A type that is unknown here is worth a look, since it may turn out to be text."""
    kind = media.known(media_type)
    return kind in (None, _PDF, *_HTML, *_MARKDOWN, *_TEXT, *rdf.SYNTAXES) or _is_json(kind)


def needs_isolation(data: bytes, media_type: str | None) -> bool:
    if _is_pdf(data, media_type):
        return True
    if media_type in _HTML or media_type in _MARKDOWN:
        return len(data) > MAX_INLINE_BYTES or data.count(b"<") > MAX_INLINE_TAGS
    return media_type not in _TEXT and len(data) > MAX_INLINE_BYTES


def extract(data: bytes, media_type: str | None, charset: str | None = None) -> Text:
    """Raises Malformed, with a reason for the owner. Ask `needs_isolation` first."""
    if _is_pdf(data, media_type):
        return pdf(data)
    if media_type == "text/plain":
        return plain(decode_text(data, charset))
    if media_type in _HTML:
        return markup.html(data, charset)
    if media_type in _MARKDOWN:
        return markup.markdown(data, charset)
    if media_type in _TABLES:
        return structured.table(data, charset)
    if media_type == rdf.JSON_LD:
        return structured.json_ld(data, charset)
    if media_type in rdf.SYNTAXES:
        return structured.linked_data(data, charset, media_type)
    if _is_json(media_type):
        return structured.json_values(data, charset)
    if not is_supported(media_type):
        raise Malformed(unsupported(media_type))
    return plain(decode_text(data, charset))


def unsupported(media_type: str | None) -> str:
    return f"its format ({media_type}) is not supported"


def _is_json(media_type: str | None) -> bool:
    return media_type is not None and media_type.endswith(("/json", "+json"))


def _is_pdf(data: bytes, media_type: str | None) -> bool:
    return media_type == _PDF or data.startswith(b"%PDF-")
