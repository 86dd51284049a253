"""Mail and mailboxes: the headers that people read, the body, and the attachments."""

import base64
import quopri
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from email import message_from_bytes
from email.errors import HeaderParseError
from email.header import decode_header
from email.message import Message
from email.policy import Compat32
from email.utils import collapse_rfc2231_value

from overlayd.errors import Malformed
from overlayd.podindex.extract import markup
from overlayd.podindex.extract.attachments import MAX_ATTACHMENT_DEPTH, TOO_DEEP, Attachments
from overlayd.podindex.extract.decoding import decode_text
from overlayd.podindex.extract.document import Document, Unparsed
from overlayd.podindex.extract.text import titled
from overlayd.podindex.sources.source import Text

_HEADERS = ("subject", "from", "to", "cc", "bcc", "reply-to", "date", "keywords")
# A line of prose may begin with "From " too, but it has no time and no header follows it.
_ENVELOPE = re.compile(rb"(?m)^From (?:-|.{0,300}\d:\d\d.{0,60})\r?\n(?=[!-9;-~]+:)")
_QUOTED_FROM = re.compile(rb"(?m)^>(?=>*From )")
_ENCODED_WORDS = re.compile(r"(?:=\?[^?\s]+\?[BbQq]\?[^?]*\?=(?:\s+(?==\?))?)+")
_PADDED_BREAK = re.compile(rb"=[ \t]++(?=\r?\n)")
_WORD = re.compile(r"\w+")


class _Verbatim(Compat32):
    """The newer policies raise on the malformed headers that real mail is full of."""

    def header_fetch_parse(self, name: str, value: str) -> str:
        return value


def mail(document: Document) -> Text:
    data = document.ascii_compatible().lstrip()
    if length := re.match(rb"(\d{1,9}) *\n", data):  # Apple Mail's .emlx has settings after it.
        data = data[length.end() :][: int(length[1])]
    if document.media_type == "application/mbox" or _ENVELOPE.match(data):
        sources = [_QUOTED_FROM.sub(b"", one) for one in _ENVELOPE.split(data) if one.strip()]
    else:
        sources = [data]
    attachments, title, note = Attachments(), "", ""
    texts: list[str] = []
    try:
        for source in sources:
            message = message_from_bytes(source, policy=_Verbatim())
            if not any(name in message for name in (*_HEADERS, "content-type")):
                if len(sources) == 1:
                    raise Unparsed("it does not begin with a mail's headers")
                note = "one of its mails has no headers, so that one is indexed as plain text"
            elif len(sources) == 1:
                title = _header(message.get("subject", ""), message)
            texts.extend(_message(message, attachments, document.depth))
    except RecursionError:
        raise Malformed("its parts are nested too deeply") from None
    return attachments.noted(replace(titled(title, "\n".join(filter(None, texts))), note=note))


def _message(message: Message, attachments: Attachments, depth: int) -> Iterator[str]:
    for name in _HEADERS:
        yield from (_header(value, message) for value in message.get_all(name, ()))
    yield from _part(message, attachments, depth)


def _part(part: Message, attachments: Attachments, depth: int) -> Iterator[str]:
    kind, name = part.get_content_type(), _file_name(part)
    yield name
    if kind in ("multipart/encrypted", "application/pkcs7-mime", "application/x-pkcs7-mime"):
        attachments.skip(name, "it is encrypted or sealed")
    elif not part.is_multipart():
        yield _content(part, name, attachments, depth)
    elif kind == "multipart/alternative":
        yield from _merged(["\n".join(_part(one, attachments, depth)) for one in _parts(part)])
    elif kind.startswith("multipart/"):
        for one in _parts(part):
            yield from _part(one, attachments, depth)
    elif depth >= MAX_ATTACHMENT_DEPTH:
        attachments.skip(name, TOO_DEEP)
    else:
        for one in _parts(part):
            # The standard forbids this encoding of an attached mail, but webmail writes it.
            if _transfer_encoding(part) == "base64":
                with suppress(ValueError):
                    data = base64.b64decode(str(one.get_payload()))
                    one = message_from_bytes(data, policy=_Verbatim())
            yield from _message(one, attachments, depth + 1)


def _transfer_encoding(part: Message) -> str:
    return part.get("content-transfer-encoding", "").strip().lower()


def _parts(part: Message) -> list[Message]:
    return [one for one in part.get_payload() if isinstance(one, Message)]


def _content(part: Message, name: str, attachments: Attachments, depth: int) -> str:
    data, kind, charset = part.get_payload(decode=True), part.get_content_type(), _charset(part)
    if _transfer_encoding(part) == "quoted-printable":
        # Gateways pad lines, and Python then misses that one was broken in the middle of a word.
        del part["content-transfer-encoding"]
        raw = part.get_payload(decode=True)
        data = quopri.decodestring(_PADDED_BREAK.sub(b"=", raw)) if isinstance(raw, bytes) else b""
    if not isinstance(data, bytes):
        return ""
    # A multipart whose boundary is missing is left whole, and is read as text.
    if name or not kind.startswith(("text/plain", "text/html", "multipart/")):
        return attachments.read(data, kind, charset, name, depth + 1)
    try:
        if kind == "text/html":
            return markup.html(Document(data, kind, charset)).body
        text = Document(data, kind, charset).decoded()
    except Malformed as error:
        attachments.skip(name, str(error))
        return ""
    # RFC 3676: the space before a line's end was added only to break the line.
    return text.replace(" \n", "") if str(part.get_param("delsp")).lower() == "yes" else text


def _merged(versions: list[str]) -> Iterator[str]:
    """Versions of a body mostly repeat each other, but one may say only "view in a browser"."""
    seen: set[str] = set()
    for version in versions:
        lines = version.split("\n")
        yield from [line for line in lines if not seen.issuperset(_WORD.findall(line))]
        seen.update(_WORD.findall(version))


def _file_name(part: Message) -> str:
    with suppress(ValueError, TypeError):  # Raised for muddled RFC 2231 parameters.
        name = part.get_param("filename", header="content-disposition") or part.get_param("name")
        return _header(collapse_rfc2231_value(name or ""), part)
    return ""


def _charset(part: Message) -> str | None:
    with suppress(ValueError, TypeError):
        return next(filter(None, part.get_charsets()), None)
    return None


def _header(value: str, message: Message) -> str:
    if not value.isascii() or "\x1b" in value:
        with suppress(Malformed, UnicodeError):
            value = decode_text(value.encode(errors="surrogateescape"), _charset(message))
    return " ".join(_ENCODED_WORDS.sub(_decode_words, " ".join(value.split())).split())


def _decode_words(found: re.Match[str]) -> str:
    try:
        return "".join(
            decode_text(data, (charset or "").partition("*")[0])
            if isinstance(data, bytes)
            else data
            for data, charset in decode_header(found[0])
        )
    except (HeaderParseError, Malformed):
        return found[0]
