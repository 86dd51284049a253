"""JSON and JSON Lines: their values, without the syntax around them."""

import base64
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from overlayd.errors import Malformed
from overlayd.podindex.extract.attachments import Attachments
from overlayd.podindex.extract.document import Document, Unparsed
from overlayd.podindex.extract.markup import without_markup
from overlayd.podindex.extract.text import TITLE_PROPERTIES, is_encoded, titled
from overlayd.podindex.sources.source import Text

_NOT_TEXT = frozenset({"@context", "@type", "@language"})
# RFC 7464 puts a record separator before each value. To Python, that is white space too.
_NOT_SPACE = re.compile(r"[^\s\ufeff\x1a]")
_STRING = r'"(?:[^"\\]++|\\.)*+"?'
_COMMENT = re.compile(
    rf"(?s)({_STRING})|'((?:[^'\\\n]++|\\.)*+)'?|//[^\n]*|/\*.*?(?:\*/|\Z)",
)
_LOOSE = re.compile(rf"(?s)({_STRING})|,(?=\s*+[\]}}])|(?<![\w$])([\w$]++)(?=\s*+:)")
# Numbers stay as they were written.
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, strict=False)


def json_values(document: Document) -> Text:
    try:
        values, note = _parse(_unfenced(document.decoded()))
    except RecursionError:
        raise Malformed("its JSON is nested too deeply") from None
    is_one = len(values) == 1 and not document.media_type.endswith(("jsonl", "ndjson"))
    attachments = Attachments()
    body = "\n".join(_strings(values, attachments, document.depth))
    text = titled(without_markup(_title(values[0])) if is_one else "", body)
    return attachments.noted(replace(text, note=note))


def _unfenced(source: str) -> str:
    """JSON that was copied from a page of Markdown may still have its fence."""
    if not source.startswith("```"):
        return source
    return "\n" + source.partition("\n")[2].rstrip().removesuffix("```")


def _parse(source: str) -> tuple[list[Any], str]:
    with suppress(json.JSONDecodeError):
        return _sequence(source), ""
    try:
        return _sequence(_strict(source)), ""
    except json.JSONDecodeError as error:
        problem = f"it is not valid JSON at line {error.lineno}"
    # A log that was cut short loses nothing but the syntax of its last record.
    lines = [line for line in source.split("\n") if line.strip()]
    records = [_record(line) for line in lines]
    if sum(not isinstance(record, str) for record in records) * 2 < len(lines):
        raise Unparsed(problem)
    return records, f"{problem}, so the lines that do not parse are indexed as plain text"


def _sequence(source: str) -> list[Any]:
    values, end = [], 0
    while start := _NOT_SPACE.search(source, end):
        value, end = _DECODER.raw_decode(source, start.start())
        values.append(value)
    return values


def _record(line: str) -> object:
    with suppress(json.JSONDecodeError):
        return _DECODER.decode(line) if line.startswith(("{", "[")) else line
    return line


def _strict(source: str) -> str:
    """Without comments, trailing commas, single quotes or bare keys, and with the same lines."""

    def uncomment(found: re.Match[str]) -> str:
        if found[2] is not None:
            return '"' + re.sub(r"\\.|\"", lambda sign: _requoted(sign[0]), found[2]) + '"'
        return found[1] or " " + "\n" * found[0].count("\n")

    source = _COMMENT.sub(uncomment, source)
    return _LOOSE.sub(lambda found: found[1] or (f'"{found[2]}"' if found[2] else ""), source)


def _requoted(sign: str) -> str:
    return {"\\'": "'", '"': '\\"'}.get(sign, sign)


def _title(top: Any) -> str:
    with suppress(LookupError, TypeError):
        if top["resourceType"] == "Bundle" and top["type"] == "document":
            top = top["entry"][0]["resource"]  # FHIR puts the Composition first.
    if not isinstance(top, dict):
        return ""
    # Keys may have a vocabulary's prefix, as in `dc:title`.
    named = {re.split("[:/#]", key)[-1].lower(): value for key, value in top.items()}
    return next((named[key] for key in TITLE_PROPERTIES if isinstance(named.get(key), str)), "")


def _strings(value: object, attachments: Attachments, depth: int) -> Iterator[str]:
    stack = [value]
    while stack:
        value = stack.pop()
        if isinstance(value, str) and not is_encoded(value):
            yield without_markup(value)
        elif isinstance(value, list):
            stack.extend(reversed(value))
        elif isinstance(value, dict):
            if (attached := _attached(value, attachments, depth)) is not None:
                yield attached
                value = value | {"data": None, "contentType": None}
            stack.extend(item for key, item in reversed(value.items()) if _is_text(key, item))


def _is_text(key: str, value: object) -> bool:
    if key == "@id":
        return isinstance(value, str) and value.startswith(("mailto:", "tel:"))
    return key not in _NOT_TEXT


def _attached(value: dict[str, Any], attachments: Attachments, depth: int) -> str | None:
    """The text of FHIR's Attachment or Binary, if this is one."""
    kind, data = value.get("contentType"), value.get("data")
    if not (isinstance(kind, str) and isinstance(data, str)):
        return None
    try:
        content = base64.b64decode(re.sub(r"[\r\n]\s*", "", data), validate=True)
    except ValueError:
        return None
    charset = found[1] if (found := re.search(r"(?i)charset=\"?([\w-]+)", kind)) else None
    return attachments.read(content, kind, charset, str(value.get("title", "")), depth + 1)
