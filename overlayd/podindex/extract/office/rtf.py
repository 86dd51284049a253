"""RTF, in one pass over its control words.

The libraries for it drop headers, footnotes, comments and text boxes, and keep deleted text.
"""

import codecs
import re
from dataclasses import dataclass, replace

from overlayd.errors import Malformed
from overlayd.podindex.extract.decoding import decode_text
from overlayd.podindex.extract.document import Document
from overlayd.podindex.extract.office.archive import damaged
from overlayd.podindex.extract.office.shown import raised, titled_by
from overlayd.podindex.sources.source import Text

# Word itself writes groups a dozen deep.
MAX_DEPTH = 1000

_START = re.compile(rb"(?:\xef\xbb\xbf)?\s*(?=\{\\rtf)")
_TOKEN = re.compile(
    rb"\\([a-zA-Z]{1,32})(-?\d{1,10})? ?|((?:\\'[0-9a-fA-F]{2})+)|\\(.)|([{}])|([^\\{}\r\n]+)",
    re.DOTALL,
)
_CHARACTERS = {
    **dict.fromkeys(("par", "line", "sect", "page", "column", "row", "cell", "\n", "\r"), "\n"),
    **dict.fromkeys(("nestcell", "nestrow"), "\n"),
    **dict.fromkeys(("tab", "emspace", "enspace", "qmspace", "chftn", "chpgn", "~"), " "),
    "emdash": "—",
    "endash": "–",
    "bullet": "•",
    "lquote": "‘",
    "rquote": "’",
    "_": "-",
    "ldblquote": "“",
    "rdblquote": "”",
    "zwnj": "\u200c",
    "zwj": "\u200d",
}
# Groups that no page shows. Those that start with \* are passed over too, unless named below.
_UNSEEN = frozenset(
    {"fonttbl", "colortbl", "stylesheet", "info", "pict", "objdata", "fldinst", "sn", "sv"}
    | {"listtable", "revtbl", "xe", "tc", "nonshppict", "nonesttables", "shprslt", "upr", "pn"}
    | {"pntext", "listtext", "ftnsep", "ftnsepc", "aftnsep", "aftnsepc", "template"}
    | {"list", "listoverride", "listoverridetable"}
)
# Groups that are shown away from the place where they are anchored.
_ASIDES = frozenset(
    {"footnote", "annotation", "shptxt", "dptxbxtext"}
    | {place + side for place in ("header", "footer") for side in ("", "l", "r", "f")}
)
_WRAPPERS = frozenset({"shpinst", "do", "moMath", "moMathPara"})
_DEFAULT_CODE_PAGES = {"mac": 10000, "pc": 437, "pca": 850}
# The code page of each \fcharset.
_CODE_PAGES = {
    77: 10000,
    78: 932,
    79: 949,
    80: 936,
    81: 950,
    128: 932,
    129: 949,
    130: 1361,
    134: 936,
    136: 950,
    161: 1253,
    162: 1254,
    163: 1258,
    177: 1255,
    178: 1256,
    186: 1257,
    204: 1251,
    0: 1252,
    88: 10029,
    89: 10007,
    222: 874,
    238: 1250,
    254: 437,
    255: 850,
}
_MAC_CODECS = {10000: "mac_roman", 10006: "mac_greek", 10007: "mac_cyrillic", 10029: "mac_latin2"}


@dataclass(slots=True)
class _Group:
    """What a group inherits from the one around it."""

    output: list[str] | None
    font: int | None = None
    fallback: int = 1  # How many characters follow each \u, for readers that lack Unicode.
    deleted: bool = False
    hidden: bool = False
    raised: bool = False
    in_fonts: bool = False


def read(document: Document) -> Text:
    data = document.data
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = decode_text(data).encode()
    start = _START.match(data)
    if not start:
        raise damaged("it does not start as RTF does")
    reader = _Reader()
    reader.feed(data, start.end())
    title, *texts = (
        # A character beyond U+FFFF is written as two escapes.
        "".join(output).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
        for output in reader.outputs
    )
    return titled_by([title], texts)


class _Reader:
    def __init__(self) -> None:
        self.outputs: list[list[str]] = [[], []]  # The title, the body, and then each aside.
        self._group = _Group(self.outputs[1])
        self._outer: list[_Group] = []
        self._code_page: int | None = None
        self._fonts: dict[int | None, int | None] = {}
        self._default_font: int | None = None
        self._bytes = bytearray()  # A character may be partly escaped and partly not.
        self._skip = 0

    def feed(self, data: bytes, at: int) -> None:
        starred = False
        while token := _TOKEN.search(data, at):
            at = token.end()
            word, number, escapes, symbol, brace, plain = token.groups()
            if plain or escapes or symbol in (b"\\", b"{", b"}"):
                if self._group.output is not None:
                    content = plain or symbol or bytes.fromhex(escapes.decode().replace("\\'", ""))
                    self._add(content[self._skip :], escaped=bool(escapes))
                    self._skip = max(0, self._skip - len(content))
                continue
            self._flush()
            self._skip = 0
            if brace == b"{":
                if len(self._outer) >= MAX_DEPTH:
                    raise Malformed("its RTF is nested too deeply")
                self._outer.append(self._group)
                self._group = replace(self._group)
            elif brace:
                self._group = self._outer.pop()
                if not self._outer:
                    return
            elif word == b"bin":
                at += max(0, int(number or 0))
            elif symbol != b"*":
                name = (word or symbol).decode("latin-1")
                # A star counts only at the start of a group, but some programs strew them about.
                opens = starred and data[
                    max(0, token.start() - 8) : token.start()
                ].rstrip().endswith(b"{\\*")
                self._control(name, int(number) if number else None, starred=opens)
            starred = symbol == b"*"
        # Some programs forget a closing brace, but they do not stop in the middle of the text.
        if not data.rstrip(b"\0 \t\r\n").endswith(b"}"):
            raise damaged("it is cut short")

    def _control(self, name: str, number: int | None, *, starred: bool) -> None:
        group = self._group
        if name in _ASIDES:
            if group.output is not None:
                group.output, group.raised = [], False
                # Word hides a comment's anchor, but not the comment.
                group.hidden &= name != "annotation"
                self.outputs.append(group.output)
        elif name == "title":
            group.output = self.outputs[0]
            group.output.clear()  # It may come twice, the second time in Unicode.
        elif name == "ud":  # The Unicode twin of a group that was passed over.
            group.output = self._outer[-2].output if len(self._outer) > 1 else None
        elif name in _UNSEEN or (starred and name not in _WRAPPERS):
            group.output = None
            group.in_fonts |= name == "fonttbl"
        elif name in _CHARACTERS:
            self._write(_CHARACTERS[name])
        elif name == "u" and number is not None:
            self._write(chr(number & 0xFFFF))
            self._skip = group.fallback
        elif name == "uc":
            group.fallback = max(0, number or 0)
        elif name == "f":
            group.font = number
        elif name == "deff":
            self._default_font = number
        elif name == "fcharset" and group.in_fonts:
            self._fonts[group.font] = _CODE_PAGES.get(number or 0)
        elif name == "cpg" and group.in_fonts:
            self._fonts[group.font] = number
        elif name == "ansicpg" or name in _DEFAULT_CODE_PAGES:
            self._code_page = _DEFAULT_CODE_PAGES.get(name, number)
        elif name in ("deleted", "mvfrom"):
            group.deleted = number != 0
        elif name == "v":
            group.hidden = number != 0
        elif name in ("super", "sub", "nosupersub"):
            group.raised = name == "super" and number != 0
        elif name == "plain":
            group.font, group.deleted, group.hidden, group.raised = None, False, False, False

    def _add(self, content: bytes, *, escaped: bool) -> None:
        # RTF should be ASCII, but scripts and text editors put UTF-8 into it.
        if escaped or content.isascii() or "\ufffd" in (text := content.decode(errors="replace")):
            self._bytes += content
        else:
            self._flush()
            self._write(text)

    def _flush(self) -> None:
        if self._bytes:
            self._write(self._decode(bytes(self._bytes)))
            self._bytes.clear()

    def _decode(self, content: bytes) -> str:
        if content.isascii():
            return content.decode()
        font = self._default_font if self._group.font is None else self._group.font
        page = self._fonts.get(font) or self._code_page or 1252
        if self._group.output is self.outputs[0]:  # The title is in no font.
            page = self._code_page or page
        try:
            return content.decode(_MAC_CODECS.get(page, f"cp{page}"), "replace")
        except LookupError:
            return content.decode("cp1252", "replace")

    def _write(self, text: str) -> None:
        group = self._group
        if group.output is not None and not group.deleted and not group.hidden:
            group.output.append(raised(text) if group.raised else text)
