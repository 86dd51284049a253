"""OpenDocument texts, spreadsheets, presentations and drawings, zipped or flat."""

import re
from xml.etree.ElementTree import Element

from overlayd.errors import Malformed
from overlayd.podindex.extract.office.archive import ENCRYPTED, Archive
from overlayd.podindex.extract.office.shown import raised, titled_by
from overlayd.podindex.extract.xmltree import Vocabulary, text_of
from overlayd.podindex.sources.source import Text

_MANIFEST = "META-INF/manifest.xml"
_UNSEEN = frozenset(
    {"tracked-changes", "binary-data", "script", "scripts", "meta", "settings", "note-citation"}
    | {"creator-initials", "sender-initials", "date-string", "page-number", "page-count"}
    | {"index-title-template", "index-entry-span", "number", "hidden-text", "sheet-name"}
)
_BLOCKS = frozenset({"p", "h", "tab", "line-break", "desc"})
_ASIDES = frozenset(
    {"annotation", "note-body", "footnote-body", "endnote-body", "text-box", "ruby-text"}
    | {"custom-shape", "frame"}
)
_RAISED = re.compile(r"super|[1-9]")


def read(archive: Archive) -> Text:
    manifest = archive.xml(_MANIFEST) if _MANIFEST in archive else Element("manifest")
    if manifest.find(".//encryption-data") is not None:
        raise Malformed(ENCRYPTED)
    root = Element("document")
    root.extend(archive.xml("content.xml"))
    texts = []
    # Charts, formulas and embedded sheets are documents of their own.
    for link in dict.fromkeys(each.get("href", "") for each in root.iter("object")):
        if link and (name := archive.resolve("", f"{link}/content.xml")) in archive:
            inner = archive.xml(name)
            texts.append(_vocabulary(inner).read(inner))
    for name in ("meta.xml", "styles.xml"):
        if name in archive:
            root.extend(archive.xml(name))
    return flat(root, *texts)


def flat(root: Element, *embedded: str) -> Text:
    vocabulary = _vocabulary(root)
    body = root.find("body")
    if body is None:
        raise Malformed("it is an OpenDocument file with no body")
    # Spreadsheets and presentations list page styles that they never use.
    used = {each.get("master-page-name") for each in root.iter()} | {"Standard", "Default"}
    pages = [
        page
        for page in root.iterfind("master-styles/master-page")
        if page.get("name") in used or body.find("text") is not None
    ]
    for parent in (each for page in pages for each in page.iter()):
        parent[:] = [child for child in parent if not _is_prompt(child)]
    sheets = [table.get("name", "") for table in body.iterfind("spreadsheet/table")]
    texts = [*map(vocabulary.read, (body, *pages)), *sheets, *embedded]
    styles = {"Title"} | {
        style.get("name") for style in root.iterfind("*/style[@parent-style-name='Title']")
    }
    headings = [p for p in body.iterfind("text/*") if p.get("style-name") in styles][:1]
    headings += body.findall("presentation/page[1]/frame[@class='title']")
    title = text_of(root.find("meta/title"))
    # A presentation inherits its template's title, which also names the master slides.
    inherited = any(title in (page.get("name"), page.get("display-name")) for page in pages)
    return titled_by(["" if inherited else title, *map(vocabulary.read, headings)], texts)


def _is_prompt(element: Element) -> bool:
    """Whether it is a master slide's "Click to edit", which no slide shows."""
    return element.get("class") in ("title", "outline", "subtitle", "notes")


def _vocabulary(root: Element) -> Vocabulary:
    looks = {
        style.get("name"): properties
        for style in root.iterfind("*/style")
        for properties in style.iterfind("text-properties")
    }

    def replace(element: Element) -> str | None:
        tag = element.tag
        if tag in ("s", "note-citation", "footnote-citation", "endnote-citation"):
            return " "
        if tag in _UNSEEN and not (tag == "meta" and element.text and element.text.strip()):
            return ""
        if tag in ("header", "footer") and element.get("display") == "false":
            return ""
        if tag == "annotation":  # Without its author and time, which would run together.
            return "\n".join(vocabulary.read(each) for each in element if each.tag in ("p", "list"))
        if tag in ("title", "creator") or tag.endswith("-decl"):
            return f"\n{text_of(element)}\n"
        if tag == "form":
            shown = (each.get("current-value") or each.get("label", "") for each in element.iter())
            return "\n".join(("", *shown, ""))
        if tag == "table-cell" and not len(element):
            # Some programs store a value, and leave it to the reader to show it.
            shown = (element.get(name, "") for name in ("value", "date-value", "string-value"))
            return f"\n{max(shown)}\n"
        if tag in ("span", "p") and (look := looks.get(element.get("style-name"))) is not None:
            if look.get("display") == "none":
                return ""
            if tag == "span" and not len(element) and _RAISED.match(look.get("text-position", "")):
                return raised(element.text or "")
        return None

    vocabulary = Vocabulary(replace, lambda element: element.tag not in _BLOCKS, asides=_ASIDES)
    return vocabulary
