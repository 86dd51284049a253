"""The values of the `web` syntax's filters: dates, media types and addresses."""

import re
from datetime import UTC, datetime

from overlayd.errors import BadInput
from overlayd.query.tree import Changed, Filter, HasIri, InPod, OfType, OnServer
from overlayd.wire.rounds import MAX_TYPE_LENGTH

_DATE = re.compile(r"([0-9]{4})(?:[-/]([0-9]{1,2})(?:[-/]([0-9]{1,2}))?)?")
_OFFICE, _OPEN = (
    "application/vnd.openxmlformats-officedocument.",
    "application/vnd.oasis.opendocument.",
)
_WORD = (_OFFICE + "wordprocessingml.*", "application/msword", "application/vnd.ms-word.*")
_EXCEL = (_OFFICE + "spreadsheetml.*", "application/vnd.ms-excel*")
_SLIDES = (_OFFICE + "presentationml.*", "application/vnd.ms-powerpoint*")
_RDF = ("text/turtle", "text/n3", "application/n-*", "application/trig", "application/ld+json")
# Common names that cannot be read off the media type, as `pdf` and `image` can.
_TYPES = {
    name: patterns
    for names, patterns in {
        "txt": ("text/plain",),
        "md": ("text/markdown", "text/x-markdown"),
        "html htm": ("text/html", "application/xhtml+xml"),
        "ttl": ("text/turtle",),
        "jsonld json-ld": ("application/ld+json",),
        "jsonl ndjson": ("*/jsonl", "*/x-ndjson"),
        "rdf": (*_RDF, "application/rdf+xml"),
        "tsv": ("text/tab-separated-values",),
        "doc docx word": _WORD,
        "xls xlsx excel": _EXCEL,
        "ppt pptx powerpoint": _SLIDES,
        "odt": (_OPEN + "text*",),
        "ods": (_OPEN + "spreadsheet*",),
        "odp": (_OPEN + "presentation*",),
        "spreadsheet": (*_EXCEL, _OPEN + "spreadsheet*"),
        "presentation slides": (*_SLIDES, _OPEN + "presentation*"),
        "mail email eml": ("message/rfc822", "application/mbox"),
        "ics": ("text/calendar",),
        "contact vcf": ("text/vcard", "text/x-vcard"),
        "jpg": ("image/jpeg",),
        "mp3": ("audio/mpeg",),
    }.items()
    for name in names.split()
}


def parse_filter(field: str, value: str) -> Filter:
    """Raises BadInput."""
    bare = value.lower().rstrip(",;.") or value  # An address may end so, but nothing else does.
    match field:
        case "type":
            if len(bare) > MAX_TYPE_LENGTH:
                raise BadInput(f"What follows type: is over {MAX_TYPE_LENGTH} characters long.")
            names = (name.removeprefix(".") for name in bare.split(","))
            return OfType(tuple(pattern for name in names for pattern in _patterns(name)))
        case "after" | "before":
            return Changed(field == "after", _time(field, bare))
        case "pod":
            return InPod(value)
        case "server":
            return OnServer(bare)
        case _:
            return HasIri("class" if field == "class" else "link", value)


def _patterns(name: str) -> tuple[str, ...]:
    if "/" in name:
        return (name,)
    return _TYPES.get(name) or (f"{name}/*", f"*/{name}", f"*/x-{name}", f"*/{name}+*", f"*+{name}")


def _time(field: str, value: str) -> int:
    """The start of that year, month or day, in UTC."""
    try:
        if found := _DATE.fullmatch(value):
            year, month, day = (int(part or 1) for part in found.groups())
            return int(datetime(year, month, day, tzinfo=UTC).timestamp())
    except ValueError:
        pass
    raise BadInput(
        f"{value[:40]!r} is not a date. Write {field}:2026-01-31, {field}:2026-01 or {field}:2026."
    )
