"""The cells of an XLSX workbook, with numbers and dates as Excel shows them."""

import re
from xml.etree.ElementTree import Element

from overlayd.podindex.extract.office import parts
from overlayd.podindex.extract.office.archive import Archive, damaged
from overlayd.podindex.extract.office.cell_formats import shown

# Files name these formats only by number (ECMA-376, part 1, 18.8.30). Where the look depends on
# the reader's country, both the ISO date and the American one are given.
_DATE = "yyyy-mm-dd m/d/yyyy"
_BUILT_IN = {
    1: "0",
    2: "0.00",
    3: "#,##0",
    4: "#,##0.00",
    9: "0%",
    10: "0.00%",
    11: "0.00E+00",
    12: "# ?/?",
    13: "# ??/??",
    14: _DATE,
    15: "d-mmm-yy",
    16: "d-mmm",
    17: "mmm-yy",
    18: "h:mm AM/PM",
    19: "h:mm:ss AM/PM",
    20: "h:mm",
    21: "h:mm:ss",
    22: f"{_DATE} h:mm",
    45: "mm:ss",
    46: "[h]:mm:ss",
    47: "mm:ss.0",
    48: "##0.0E+0",
    **dict.fromkeys((5, 6, 37, 38, 41, 42), "#,##0"),
    **dict.fromkeys((7, 8, 39, 40, 43, 44), "#,##0.00"),
    **dict.fromkeys((*range(27, 32), 36, *range(50, 55), 57, 58), _DATE),
    32: "h:mm",
    33: "h:mm:ss",
}
# In a page's header: a font, colour or size, a switch of style, or a field or section.
_HEADER_CODE = re.compile(r'&(?:("[^"]*"|K[\w+-]{6}|\d+|[BIUESXYOH])|(&)|[A-Z])')


class Workbook:
    def __init__(self, archive: Archive, root: Element, links: dict[str, parts.Link]) -> None:
        self._archive = archive
        self._from_1904 = any(
            each.get("date1904") in ("1", "true") for each in root.iterfind("workbookPr")
        )
        self._strings: dict[str, str] = {}
        self._formats: dict[str, str] = {}
        for kind, part in links.values():
            if kind == "sharedStrings" and part in archive:
                archive.xml(part, {"si": self._add_string})
            elif kind == "styles" and part in archive:
                self._formats = _formats(archive.xml(part))

    def sheet(self, part: str) -> list[str]:
        """Its rows, headers and footers."""
        texts: list[str] = []
        root = self._archive.xml(
            part, {"row": lambda row: texts.append("\n".join(map(self._cell, row.iterfind("c"))))}
        )
        for each in root.iterfind("headerFooter/*"):
            texts.append(_HEADER_CODE.sub(_header_code, each.text or ""))
        return texts

    def _add_string(self, item: Element) -> None:
        self._strings[str(len(self._strings))] = parts.text(item)

    def _cell(self, cell: Element) -> str:
        kind, value = cell.get("t", "n"), (cell.findtext("v") or "").strip()
        if kind == "inlineStr":
            return parts.text(cell)
        if not value:
            return ""
        if kind == "s":
            if value not in self._strings:
                raise damaged("a cell's text is missing")
            return self._strings[value]
        if kind == "b":
            return "FALSE" if value == "0" else "TRUE"
        if kind == "n":
            code = self._formats.get(cell.get("s", "0"), "")
            return shown(value, code, from_1904=self._from_1904)
        return value.replace("T", " ") if kind == "d" else parts.unescape(value)


def _header_code(found: re.Match[str]) -> str:
    return "" if found[1] else found[2] or "\n"


def _formats(styles: Element) -> dict[str, str]:
    codes = {str(number): code for number, code in _BUILT_IN.items()} | {
        each.get("numFmtId", ""): each.get("formatCode", "")
        for each in styles.iterfind("numFmts/numFmt")
    }
    cells = enumerate(styles.iterfind("cellXfs/xf"))
    return {str(index): codes.get(each.get("numFmtId", ""), "") for index, each in cells}
