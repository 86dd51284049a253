"""DOCX, PPTX and XLSX, with their templates and macro variants. Macros are never read."""

import email
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from xml.etree.ElementTree import Element

from overlayd.errors import Malformed
from overlayd.podindex.extract import markup
from overlayd.podindex.extract.decoding import decode_text
from overlayd.podindex.extract.document import Document
from overlayd.podindex.extract.office import parts, rtf
from overlayd.podindex.extract.office.archive import Archive, damaged
from overlayd.podindex.extract.office.shown import titled_by
from overlayd.podindex.extract.office.workbook import Workbook
from overlayd.podindex.extract.xmltree import text_of
from overlayd.podindex.sources.source import Text
from overlayd.solid import media

# The kinds of part that hold something to see, beyond the body, slides and sheets.
_SHOWN = frozenset(
    {"header", "footer", "footnotes", "endnotes", "comments", "threadedComment", "notesSlide"}
    | {"drawing", "chart", "chartEx", "chartUserShapes", "diagramData"}
)
_NAMES = {"document": ".docx", "presentation": ".pptx", "workbook": ".xlsx"}
_BACKDROPS = ("slideLayout", "slideMaster")


def read(archive: Archive) -> Text:
    top = {link.kind: link.part for link in parts.links(archive, "").values()}
    if "officeDocument" not in top:
        raise Malformed("it is not a Word, Excel or PowerPoint document")
    main, core = top["officeDocument"], top.get("core-properties", "")
    if main.endswith(".bin"):
        raise Malformed("it is a binary workbook; save it as XLSX")
    titles = [text_of(archive.xml(core).find("title"))] if core in archive else []
    root, links = archive.xml(main), parts.links(archive, main)
    seen: set[str] = set()
    texts = []

    def listed(path: str) -> Iterator[tuple[Element, str]]:
        for each in root.iterfind(path):
            if link := links.get(each.get("id", "")):
                yield each, link.part

    if root.tag == "document":
        titles.append(_heading(archive, root, links))
        texts += [parts.text(root), *_attached(archive, main, seen)]
    elif root.tag == "presentation":
        for number, (_, part) in enumerate(listed("sldIdLst/sldId")):
            slide = archive.xml(part)
            if number == 0:
                titles += map(parts.text, filter(_is_title, slide.iter("sp")))
            texts += [parts.text(slide), *_attached(archive, part, seen)]
    elif root.tag == "workbook":
        workbook = Workbook(archive, root, links)
        for sheet, part in listed("sheets/sheet"):
            texts += [sheet.get("name", ""), *workbook.sheet(part), *_attached(archive, part, seen)]
    else:
        raise damaged("its main part is not a text, workbook or presentation")
    return replace(titled_by(titles, texts), media_type=media.type_of(_NAMES[root.tag]))


def _attached(archive: Archive, part: str, seen: set[str]) -> list[str]:
    """The text of each part that is shown with this one, unless it was `seen` before."""
    texts = []
    queue = [part]
    for parent in queue:
        links = parts.links(archive, parent).values()
        kinds = {link.kind for link in links}
        for kind, name in links:
            # A master lists all its layouts, and threads are repeated as old-style comments.
            unused = kind == "slideLayout" and parent != part
            repeated = kind == "comments" and "threadedComment" in kinds
            if unused or repeated or name in seen or name not in archive:
                continue
            if kind == "aFChunk":
                texts.append(_imported(archive.read(name), name.rpartition(".")[2].lower()))
            elif kind == "package" and parent == part and not archive.outer:
                # A pasted sheet or text. It may be of any kind, or locked, and is then passed over.
                data = archive.read(name)
                with suppress(Malformed):
                    texts.append(read(Archive(data, archive)).body)
            elif kind in _SHOWN:
                texts.append(parts.text(archive.xml(name)))
            elif kind in _BACKDROPS:
                # Their placeholders ("Click to edit") are on no slide.
                shapes = archive.xml(name).iter("sp")
                texts += [parts.text(each) for each in shapes if each.find(".//ph") is None]
            else:
                continue
            seen.add(name)
            queue.append(name)
    return texts


def _imported(data: bytes, extension: str) -> str:
    """Report generators put whole pages into a DOCX, for Word to convert when it opens."""
    if extension in ("mht", "mhtml"):
        return "\n".join(
            markup.html(Document(page, "text/html", part.get_content_charset())).body
            for part in email.message_from_bytes(data).walk()
            if part.get_content_type() == "text/html"
            and isinstance(page := part.get_payload(decode=True), bytes)
        )
    if extension in ("htm", "html", "xhtml"):
        return markup.html(Document(data, "text/html")).body
    if extension == "rtf":
        return rtf.read(Document(data, "application/rtf")).body
    return decode_text(data) if extension == "txt" else ""


def _heading(archive: Archive, root: Element, links: dict[str, parts.Link]) -> str:
    """An opening paragraph in the Title style, whose id depends on the author's language."""
    ids = {"Title"} | {
        style.get("styleId")
        for kind, part in links.values()
        if kind == "styles" and part in archive
        for style in archive.xml(part).iterfind("style/name[@val='Title']/..")
    }
    for paragraph in root.iterfind("body/p"):
        style = paragraph.find("pPr/pStyle")
        if style is not None and style.get("val") in ids and (title := parts.text(paragraph)):
            return title.partition("\n")[0]
    return ""


def _is_title(shape: Element) -> bool:
    return any(each.get("type") in ("title", "ctrTitle") for each in shape.iter("ph"))
