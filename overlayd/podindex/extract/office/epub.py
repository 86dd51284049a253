"""EPUB: the chapters of a book, in reading order."""

import re

from overlayd.errors import Malformed
from overlayd.podindex.extract import xhtml, xmltree
from overlayd.podindex.extract.office.archive import Archive, damaged
from overlayd.podindex.extract.office.shown import titled_by
from overlayd.podindex.sources.source import Text

CONTAINER = "META-INF/container.xml"
_ENCRYPTION = "META-INF/encryption.xml"
_HEAD_TITLE = re.compile(r"<title\b[^<>]*>[^<]*</title>")


def read(archive: Archive) -> Text:
    rootfile = archive.xml(CONTAINER).find(".//rootfile")
    if rootfile is None:
        raise damaged("its list of chapters is missing")
    path = archive.resolve("", rootfile.get("full-path", ""))
    package = archive.xml(path)
    items = {item.get("id"): item for item in package.iterfind("manifest/item")}
    spine = (items.get(each.get("idref")) for each in package.iterfind("spine/itemref"))
    chapters = dict.fromkeys(
        archive.resolve(path, item.get("href", ""))
        for item in spine
        if item is not None and item.get("media-type", "html").endswith(("html", "xml"))
    )
    # Many books encrypt only their fonts.
    if _ENCRYPTION in archive:
        locked = archive.xml(_ENCRYPTION).iter("CipherReference")
        if any(archive.resolve("", each.get("URI", "")) in chapters for each in locked):
            raise Malformed("it is encrypted (DRM)")
    texts = [_chapter(archive.read(name)) for name in chapters if name in archive]
    if not texts:
        raise damaged("its chapters are missing")
    titles, authors = (
        [xmltree.text_of(each) for each in package.iterfind(f"metadata//{name}")]
        for name in ("title", "creator")
    )
    return titled_by(titles, [*authors, *texts])


def _chapter(data: bytes) -> str:
    # No reader shows a chapter's <title>, which is often the name of its file.
    return xhtml.page(_HEAD_TITLE.sub("", xmltree.decode(data))).body
