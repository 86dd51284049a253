import math
import re
from xml.etree import ElementTree

import pytest

from overlayd.lab.report import page, plots

HOSTILE = '<script>alert("&")</script>'


def drawing(figure):
    return ElementTree.fromstring(re.search("<svg.*</svg>", figure.markup)[0])


def test_text_stays_text_everywhere_on_a_page():
    html = page.render(
        HOSTILE,
        HOSTILE,
        page.heading(HOSTILE),
        page.code(HOSTILE),
        page.table([HOSTILE], [[HOSTILE]]),
        plots.bar_plot(HOSTILE, [HOSTILE], {HOSTILE: [1]}),
        plots.line_plot(HOSTILE, {HOSTILE: [(1, 2)]}, x_label=HOSTILE, y_label=HOSTILE),
    )
    assert "<script" not in html
    assert "&lt;script&gt;" in html


def test_bars_are_as_long_as_their_values():
    bars = drawing(plots.bar_plot("t", ["a", "b"], {"s": [5, 20]})).findall("rect")
    assert float(bars[1].get("width")) == pytest.approx(4 * float(bars[0].get("width")), abs=0.5)


def test_a_log_axis_spaces_powers_evenly_and_leaves_out_what_it_cannot_show():
    points = [(0, 1), (1, 1), (10, 2), (100, 3), (50, math.nan)]
    dots = drawing(plots.line_plot("t", {"s": points}, log_x=True)).iter("circle")
    first, second, third = (float(dot.get("cx")) for dot in dots)
    assert second - first == pytest.approx(third - second, abs=0.2)


@pytest.mark.parametrize("points", [[], [(0, 0)], [(3, -2), (3, -2)]])
def test_flat_and_empty_series_still_have_axes(points):
    assert len(drawing(plots.line_plot("t", {"s": points})).findall("path")) >= 4
