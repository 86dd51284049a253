"""The parts of an Office Open XML file: how they link to each other, and the text in each."""

import posixpath
import re
from typing import NamedTuple
from xml.etree.ElementTree import Element

from overlayd.podindex.extract.office.archive import Archive
from overlayd.podindex.extract.office.shown import raised
from overlayd.podindex.extract.xmltree import Vocabulary

# Tracked deletions, a spreadsheet's phonetic guides, and properties (whose `tab` is no tab).
_UNSEEN = frozenset({"del", "moveFrom", "rPh", "pPr", "rPr", "sdtPr", "numCache"})
_SPACES = frozenset({"tab", "ptab", "sym", "footnoteReference", "endnoteReference"})
_BLOCKS = frozenset({"p", "br", "cr", "v", "text", "comment", "oMath", "e", "num", "den"})
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
# Office fills a picture's description with the path that it came from.
_PICTURE_FILE = re.compile(r"(?i)\.(?:jpe?g|png|gif|bmp|tiff?|[ew]mf)\Z")
_OFF = ("0", "false", "off")


class Link(NamedTuple):
    kind: str
    part: str


def links(archive: Archive, part: str) -> dict[str, Link]:
    """The parts that this one uses, by the ids that it gives them. Links outward are left out."""
    folder, name = posixpath.split(part)
    listing = posixpath.join(folder, "_rels", f"{name}.rels")
    return {
        each.get("Id", ""): Link(
            each.get("Type", "").rpartition("/")[2], archive.resolve(part, each.get("Target", ""))
        )
        for each in (archive.xml(listing) if listing in archive else ())
        if each.get("TargetMode") != "External"
    }


def text(element: Element) -> str:
    """Words, drawings, charts and cells all keep their text in runs, so one reader serves."""
    return unescape(_VOCABULARY.read(element))


def unescape(value: str) -> str:
    """Control characters, which XML cannot hold, are spelled like `_x000D_`."""
    return _ESCAPE.sub(lambda found: max(" ", chr(int(found[1], 16))), value)


def _replace(element: Element) -> str | None:
    tag = element.tag
    if tag in _UNSEEN or (tag == "fld" and element.get("type") == "slidenum"):
        return ""
    if tag in _SPACES:
        return " "
    if tag == "r":
        return _run(element)
    if tag == "noBreakHyphen":
        return "-"
    if tag == "AlternateContent":
        # It holds one thing several times, for programs of different ages.
        shown = next((each for each in element if each.find(".//t") is not None), None)
        element[:] = element[:1] if shown is None else [shown]
    elif tag in ("docPr", "cNvPr"):
        description = element.get("descr", "")
        return "" if _PICTURE_FILE.search(description) else f"\n{description}\n"
    elif tag == "textpath":  # A watermark.
        return f"\n{element.get('string', '')}\n"
    elif tag == "ddList":
        chosen = element.find("result")
        index = "0" if chosen is None else chosen.get("val")
        entries = enumerate(element.iterfind("listEntry"))
        return "".join(f" {each.get('val', '')} " for at, each in entries if str(at) == index)
    return None


def _run(run: Element) -> str | None:
    look = run.find("rPr")
    if look is None:
        return None
    if (hidden := look.find("vanish")) is not None and hidden.get("val") not in _OFF:
        return ""
    values = {each.get("val") for each in look}
    if values & {"superscript", "FootnoteReference", "EndnoteReference"} or re.match(
        "[1-9]", look.get("baseline", "")
    ):
        shown = "".join(each.text or "" for each in run.iterfind("t"))
        return raised(shown) if raised(shown) != shown else None
    return None


_VOCABULARY = Vocabulary(
    _replace,
    lambda element: element.tag not in _BLOCKS,
    holders=frozenset({"t", "v", "text"}),
    asides=frozenset({"drawing", "pict", "txbxContent", "rt"}),
)
