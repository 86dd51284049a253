"""How each text format begins, for documents whose type and name tell nothing."""

import re

from overlayd.errors import Malformed
from overlayd.podindex.extract.decoding import decode_text

# Room for a licence in a comment, or for a mail's first few headers.
_START_BYTES = 4096

html = re.compile(
    r"(?is)(?:<\?xml[^>]*>\s*)?(?>\s*<!--.*?-->)*+\s*"
    r"<(?:!doctype\s+html|html|head|body|meta|script|style|title|h[1-6]|div|p|table|ul|article)[\s>]"
).match
xml = re.compile(
    r"(?s)<\?xml\s|(?><!--.*?-->\s*)*+<(?:!DOCTYPE\s|[\w:.-]+\s(?:[^<>]*\s)?xmlns[:=])"
    r"|<([\w:.-]++)[^<>]*>.*</\1>\s*\Z"
).match
turtle = re.compile(
    r"(?i)(?:#.*\n\s*)*+(?:@?(?:prefix\s+[\w.-]*:|base)\s*<|<[^<>\s]*>\s+(?:a\s+)?<https?://)"
).match
json_ld = re.compile(r'\[?\s*\{\s*"@(?:context|id|graph)"').match
json = re.compile(r"(?s)(?>//[^\n]*\s*|/\*.*?\*/\s*)*+(?:\{\s*[\"/]|\[\s*[\[{\"])").match
contact = re.compile(r"(?i)BEGIN:VCARD\s").match
calendar = re.compile(r"(?i)BEGIN:VCALENDAR\s").match
# A memo may begin with From and Subject, but only a program writes these headers.
_MAIL = (
    r"(?:[!-9;-~]+:.*\n(?:[ \t].*\n)*+)*?"
    r"(?i:Received|Return-Path|Delivered-To|Message-ID|MIME-Version|Content-Type):"
)
mail = re.compile(_MAIL).match
mailbox = re.compile(r"From .*\d:\d\d.*\n[!-9;-~]+:").match


def start_of(data: bytes) -> str:
    """Empty if it is not text."""
    start = data[:_START_BYTES]
    # The marks of every format are ASCII, so only wide encodings need to be told apart.
    try:
        text = decode_text(start) if b"\0" in start else start.decode("utf-8-sig", "replace")
    except Malformed:
        return ""
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip()
