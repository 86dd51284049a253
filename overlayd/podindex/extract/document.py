"""What every extractor is given, and how it says that a file is not in its format."""

import codecs
from dataclasses import dataclass

from overlayd.errors import Malformed
from overlayd.podindex.extract.decoding import decode_text


@dataclass(frozen=True)
class Document:
    data: bytes
    media_type: str  # One of those in the extractor's row of `formats.FORMATS`.
    charset: str | None = None  # As declared, which may be wrong.
    url: str = ""  # For an attachment, its file name.
    depth: int = 0  # How many documents it is attached within.

    def decoded(self) -> str:
        """Its characters, with every line ended by a line feed. Raises Malformed if binary."""
        return decode_text(self.data, self.charset).replace("\r\n", "\n").replace("\r", "\n")

    def ascii_compatible(self) -> bytes:
        """For a syntax that is parsed before its text is decoded: UTF-16 and 32 become UTF-8."""
        is_wide = b"\0" in self.data[:64]
        data = self.decoded().encode() if is_wide else self.data.removeprefix(codecs.BOM_UTF8)
        return data if b"\n" in data else data.replace(b"\r", b"\n")


class Unparsed(Malformed):
    """The syntax is wrong, but the file may still be read as plain text, with this as a note."""
