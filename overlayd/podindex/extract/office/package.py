"""Documents that are ZIP archives. The content tells them apart, since names can be wrong."""

from dataclasses import replace

from overlayd.errors import Malformed
from overlayd.podindex.extract.document import Document
from overlayd.podindex.extract.office import epub, odf, ooxml
from overlayd.podindex.extract.office.archive import ENCRYPTED, Archive
from overlayd.podindex.sources.source import Text
from overlayd.solid import media

# Microsoft's older container, which it still uses around a document that has a password.
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"


def read(document: Document) -> Text:
    text = _read(document.data)
    # Any ZIP file of unknown type arrives as DOCX. Other types may name a variant, and are kept.
    told = document.media_type != media.type_of(".docx")
    return replace(text, media_type=document.media_type) if told else text


def _read(data: bytes) -> Text:
    if data.startswith(_COMPOUND_FILE):
        if "EncryptedPackage".encode("utf-16-le") in data:
            raise Malformed(ENCRYPTED)
        raise Malformed("it is in the format of Office 2003; save it as DOCX, XLSX or PPTX")
    archive = Archive(data)
    if "_rels/.rels" in archive:
        return ooxml.read(archive)
    if epub.CONTAINER in archive:
        return replace(epub.read(archive), media_type=media.type_of(".epub"))
    if "content.xml" in archive:
        stated = archive.read("mimetype").decode("latin-1") if "mimetype" in archive else None
        kind = media.known(stated) or media.type_of(".odt")
        return replace(odf.read(archive), media_type=kind)
    raise Malformed("it is a ZIP archive, but not an office document or a book")
