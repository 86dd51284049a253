"""Contacts and calendars: vCard 2.1 to 4, vCalendar and iCalendar, which share their syntax.

Libraries for these formats check a file against one version's rules, and refuse much that phones
export. Only the values matter here, so any line that has one is read.
"""

import base64
import quopri
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from urllib.parse import unquote

from overlayd.errors import Malformed
from overlayd.podindex.extract.decoding import decode_text
from overlayd.podindex.extract.document import Document, Unparsed
from overlayd.podindex.extract.markup import without_markup
from overlayd.podindex.extract.text import is_encoded, titled
from overlayd.podindex.sources.source import Text

_ITEMS = frozenset({"VCARD", "VEVENT", "VTODO", "VJOURNAL"})
# Properties that programs write for each other.
_NOT_TEXT = re.compile(
    r"VERSION|PRODID|CALSCALE|METHOD|UID|DTSTAMP|CREATED|LAST-MODIFIED|REV|SEQUENCE|CLASS|TRANSP"
    r"|PRIORITY|STATUS|[RE]X?RULE|RDATE|EXDATE|RECURRENCE-ID|RELATED-TO|DURATION|TRIGGER|ACTION"
    r"|REPEAT|ACKNOWLEDGED|TZ.*|GEO|KIND|GENDER|CLIENTPIDMAP|PHOTO|LOGO|SOUND|KEY|REFRESH-INTERVAL"
    r"|X-(?:MICROSOFT|MS-OLK|MOZ|APPLE|LIC|PUBLISHED|IMAGE|ABUID|ABADR|ABSHOWAS|WR-(?!CAL)).*"
)
_DATES = frozenset({"DTSTART", "DTEND", "DUE", "COMPLETED", "BDAY", "ANNIVERSARY"})
_TEXT_PARAMETERS = ("CN", "EMAIL", "LABEL", "X-TITLE", "X-ADDRESS", "FILENAME", "X-FILENAME")
_PROPERTY = re.compile(r'(?s)(?:[\w-]++\.)?([A-Za-z][\w-]*+)((?:;(?:"[^"]*+"|[^:;])*+)*+):(.*)')
_PARAMETER = re.compile(r';([^=;]*)(?:=((?:"[^"]*"|[^;])*))?')
_ESCAPE = re.compile(r"\\[nN,;:\\\"]|;")


@dataclass
class _Property:
    name: str
    parameters: dict[str, str]
    lines: list[str] = field(default_factory=list)


def cards(document: Document) -> Text:
    calendar: dict[str, str] = {}
    items: list[dict[str, str]] = []
    texts: list[str] = []
    # The values of each component that has begun and not ended. A time zone's are not wanted.
    within: list[dict[str, str] | None] = [calendar]
    for one in _properties(document):
        value = _value(one)
        if one.name == "BEGIN":
            kind, values = value.upper(), calendar if value.upper() == "VCALENDAR" else {}
            within.append(None if kind == "VTIMEZONE" or within[-1] is None else values)
            if kind in _ITEMS:
                items.append(values)
        elif one.name == "END":
            del within[max(1, len(within) - 1) :]
        elif within[-1] is not None:
            within[-1].setdefault(one.name, value)
            texts.extend(_unescape_parameter(one.parameters.get(n, "")) for n in _TEXT_PARAMETERS)
            if not _NOT_TEXT.fullmatch(one.name):
                texts.append(value)
    if not items and not calendar:
        raise Unparsed("it holds no contact and no calendar")
    return titled(_title(calendar, items), "\n".join(filter(None, texts)))


def _title(calendar: dict[str, str], items: list[dict[str, str]]) -> str:
    # Changed dates of a recurring event are further items with the same UID.
    is_one = len({item.get("UID") or id(item) for item in items}) == 1
    names = [items[0].get(name) for name in ("SUMMARY", "FN", "N", "ORG")] if is_one else []
    return next(filter(None, (*names, calendar.get("NAME"), calendar.get("X-WR-CALNAME"))), "")


def _properties(document: Document) -> list[_Property]:
    # Lines are unfolded as bytes, because programs fold in the middle of a character.
    data = b"\n".join(_unfolded(document.ascii_compatible()))
    declared = re.search(rb"(?i);CHARSET=\"?([\w-]+)[^\n]*[\x80-\xff]", data[: 1 << 16])
    source = decode_text(data, declared[1].decode() if declared else document.charset)
    found: list[_Property] = []
    for line in source.split("\n"):
        if parts := _PROPERTY.match(line.lstrip("\ufeff \t")):
            parameters = {key.upper(): value for key, value in _PARAMETER.findall(parts[2])}
            found.append(_Property(parts[1].upper(), parameters, [parts[3]]))
        elif found and found[-1].name not in ("BEGIN", "END"):  # A line break left unescaped.
            found[-1].lines.append(line)
    if not any(one.name == "BEGIN" for one in found):
        raise Unparsed("it is not a vCard or an iCalendar file")
    return found


def _unfolded(data: bytes) -> Iterator[bytes]:
    pieces: list[bytes] = []
    is_quoted = keeps_space = False
    for line in filter(None, re.split(rb"[\r\n]+", data)):
        if (
            is_quoted
            and pieces[-1].rstrip().endswith(b"=")
            and not line.upper().startswith(b"END:V")
        ):
            pieces[-1:] = pieces[-1].rstrip()[:-1], line
        elif pieces and line[:1] in b" \t" and not re.match(rb"\s+(?:BEGIN|END):V", line):
            pieces.append(line if keeps_space else line[1:])
        else:
            yield b"".join(pieces)
            pieces = [line]
            is_quoted = b"QUOTED-PRINTABLE" in line.partition(b":")[0].upper()
            if line.upper().startswith(b"VERSION:"):  # The old versions fold only at a space.
                keeps_space = line[8:].strip() in (b"1.0", b"2.1")
    yield b"".join(pieces)


def _value(one: _Property) -> str:
    value, charset = "\n".join(one.lines).strip(), one.parameters.get("CHARSET")
    # vCard 2.1 may give an encoding without the parameter's name.
    encodings = {one.parameters.get("ENCODING", "").upper(), *one.parameters}
    if encodings & {"B", "BASE64"}:
        encoded, value = value, ""
        if one.name != "ATTACH" and not _NOT_TEXT.fullmatch(one.name):
            with suppress(ValueError, Malformed):
                value = decode_text(base64.b64decode(encoded + "=="), charset)
    elif "QUOTED-PRINTABLE" in encodings:
        with suppress(Malformed):
            value = decode_text(quopri.decodestring(value.encode()), charset)
    if is_encoded(value):
        return ""
    if one.name in _DATES:
        value = re.sub(r"^(\d{4})(\d\d)(\d\d)", r"\1-\2-\3", value)
        return re.sub(r"T(\d\d):?(\d\d).*", r" \1:\2", value)
    if value.lower().startswith(("mailto:", "tel:")):
        return unquote(value.partition(":")[2])
    value = re.sub(r"^_\$!<(.*)>!\$_$", r"\1", value)  # Apple's spelling of a label.
    if one.name in ("N", "ADR", "ORG"):
        return " ".join(_ESCAPE.sub(lambda found: _unescape(found[0], " "), value).split())
    return without_markup(_ESCAPE.sub(lambda found: _unescape(found[0], ";"), value))


def _unescape(sign: str, separator: str) -> str:
    return separator if sign == ";" else "\n" if sign[1] in "nN" else sign[1]


def _unescape_parameter(value: str) -> str:
    return re.sub(r"\\+[nN]|\^[nN']", " ", value.strip('"')).replace("\\", "")
