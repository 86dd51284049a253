"""The figure in docs/results/performance.md: median times, on a logarithmic scale."""

import json
import math
from html import escape
from pathlib import Path

_LEFT, _RIGHT, _ROW = 250, 690, 15
_OURS, _THEIRS, _INK = "#17685c", "#b9803a", "#222"
_DECADES = ("1 ms", "10 ms", "100 ms", "1 s", "10 s", "100 s", "1,000 s")


def draw(work: Path) -> str | None:
    """From whichever comparisons have been run."""
    groups: dict[str, dict[str, tuple[float, float]]] = {}
    if (path := work / "espresso.json").exists():
        cases = json.loads(path.read_text())["cases"]
        groups["One server, beside ESPRESSO's method"] = {
            name: (case["overlayd_ms"]["median"], case["espresso_ms"]["median"])
            for name, case in cases.items()
        }
    if (path := work / "overlay.json").exists():
        sizes = json.loads(path.read_text())["cache_on"]
        ours, theirs = "overlayd_ltsolid_jdbc", "gaiandb_ltsolid_jdbc"
        groups["Eight nodes, beside GaianDB, through JDBC"] = {
            f"LTSOLID, {int(rows):,} rows": (
                size[ours]["ms"]["median"],
                size[theirs]["ms"]["median"],
            )
            for rows, size in sizes.items()
            if theirs in size
        }
    shapes, y = [], 8
    for title, rows in groups.items():
        shapes.append(_text(12, y + 14, title, 'font-weight="600"'))
        y += 30
        for name, pair in rows.items():
            shapes.append(_text(_LEFT - 8, y + _ROW + 4, name, 'text-anchor="end"'))
            for ms, colour, label in zip(pair, (_OURS, _THEIRS), (" overlayd", ""), strict=True):
                size = f'width="{_x(ms) - _LEFT:.0f}" height="{_ROW - 2}"'
                shapes.append(f'<rect x="{_LEFT}" y="{y}" {size} fill="{colour}"/>')
                time = f"{ms:,.0f} ms" if ms < 1000 else f"{ms / 1000:,.1f} s"
                shapes.append(_text(_x(ms) + 5, y + 11, time + label))
                y += _ROW
            y += 10
    for power, label in enumerate(_DECADES):
        x = _x(10**power)
        shapes.insert(0, f'<path d="M{x:.0f} 34V{y}" stroke="#e4e4e4"/>')
        shapes.append(_text(x, y + 16, label, 'text-anchor="middle"'))
    head = f'viewBox="0 0 760 {y + 28}" font-family="sans-serif" font-size="12" fill="{_INK}"'
    page = ['<rect width="100%" height="100%" fill="#fff"/>', *shapes]
    return (
        "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {head}>', *page, "</svg>\n"])
        if groups
        else None
    )


def _x(ms: float) -> float:
    return _LEFT + (_RIGHT - _LEFT) * math.log10(max(ms, 1)) / (len(_DECADES) - 1)


def _text(x: float, y: float, words: str, attributes: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {attributes}>{escape(words)}</text>'
