"""The ZIP file around a document, read within limits. Nothing is written to disk."""

import io
import posixpath
import zipfile
import zlib
from collections.abc import Callable, Mapping
from urllib.parse import unquote
from xml.etree.ElementTree import Element

from overlayd.errors import Malformed
from overlayd.podindex.extract import xmltree

# A deck of a thousand slides, with notes and pictures, has about half as many.
MAX_MEMBERS = 10_000
# A sheet of about a million cells, which takes a good part of the time that a document may have.
MAX_MEMBER_BYTES = 64 << 20
# Of the members that are read. Pictures are never unpacked.
MAX_TOTAL_BYTES = 128 << 20

ENCRYPTED = "it is encrypted; save a copy without a password"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, NotImplementedError)


def damaged(why: str) -> Malformed:
    return Malformed(f"it is damaged ({why}); open it and save it again")


class Archive:
    """Every method raises Malformed. Names match in any case, as they do in office programs."""

    def __init__(self, data: bytes, outer: "Archive | None" = None) -> None:
        self.outer = outer
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(data))
        except _DAMAGE:
            raise damaged("not a whole ZIP archive") from None
        members = self._zip.infolist()
        if len(members) > MAX_MEMBERS:
            raise Malformed(f"it has more than {MAX_MEMBERS:,} parts")
        self._members = {each.filename.replace("\\", "/").lower(): each for each in members}
        self._room = MAX_TOTAL_BYTES

    def __contains__(self, name: str) -> bool:
        return name.lower() in self._members

    def read(self, name: str) -> bytes:
        member = self._members.get(name.lower())
        if member is None:
            raise damaged("a part is missing")
        if member.flag_bits & 1:
            raise Malformed(ENCRYPTED)
        # These formats allow no other method, and `zipfile` cannot bound the others' output.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise damaged("a part is compressed in an unusual way")
        if member.file_size > MAX_MEMBER_BYTES:
            raise Malformed(f"a part of it expands to more than {MAX_MEMBER_BYTES >> 20} MiB")
        outermost = self.outer or self
        outermost._room -= member.file_size
        if outermost._room < 0:
            raise Malformed(f"it expands to more than {MAX_TOTAL_BYTES >> 20} MiB")
        try:
            with self._zip.open(member) as stream:
                # The stated size may be a lie, so no more than that is unpacked.
                return stream.read(member.file_size + 1)
        except _DAMAGE:
            raise damaged("a part cannot be unpacked") from None

    def xml(
        self, name: str, streamed: Mapping[str, Callable[[Element], None]] | None = None
    ) -> Element:
        data = self.read(name)
        try:
            return xmltree.parse(xmltree.decode(data), streamed)
        except Malformed as error:
            raise damaged(f"in one part, {error}") from None

    def resolve(self, base: str, reference: str) -> str:
        """The name of the member that a link in the member `base` points to."""
        path = posixpath.join("/", posixpath.dirname(base), reference.replace("\\", "/"))
        name = posixpath.normpath(path.partition("#")[0]).lstrip("/")
        return name if name in self else unquote(name)
