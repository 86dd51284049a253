"""Comparisons of routes, as tables and as a page."""

from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter

import msgspec
import tomlkit

from overlayd.lab.report import page, plots
from overlayd.lab.report.page import Html
from overlayd.lab.routes.experiment import Comparison, Row
from overlayd.lab.routes.path_picture import path_picture

Table = tuple[Sequence[str], list[Sequence[object]]]

# A query with hits on about this many servers makes the clearest picture.
_CLEAREST_HOLDERS = 5
_MEASURES: dict[str, Callable[[Row], float]] = {
    "Messages": attrgetter("messages"),
    "Kilobytes": lambda row: row.bytes / 1000,
    "Nodes asked": attrgetter("asked"),
    "Pod reads": attrgetter("pod_reads"),
    "Median latency, ms": attrgetter("p50_ms"),
    "95th percentile latency, ms": attrgetter("p95_ms"),
}


def summary(comparison: Comparison) -> str:
    scenario = comparison.scenario
    simulated = comparison.backend == "sim"
    where = "Simulated, with no time for computing" if simulated else "On real processes"
    return (
        f"{where}: {scenario.servers:,} servers, {comparison.pods:,} pods and "
        f"{comparison.files:,} files; topology {scenario.topology}, summary {scenario.summary}, "
        f"{f'top {scenario.top}' if scenario.top else 'all hits'}, seed {scenario.seed}."
    )


def costs(comparison: Comparison) -> Table:
    header = "Reader >Word >Holders Leases Route >Messages >kB >Asked >Reads"
    return [*header.split(), ">p50 ms", ">p95 ms", ">p99 ms", ">Recall", ">Exact"], [
        (
            *(row.reader, _percent(row.frequency), f"{row.holders:,}"),
            *("warm" if row.warm else "cold", row.route, f"{row.messages:,}"),
            *(f"{row.bytes / 1000:,.1f}", f"{row.asked:,}", f"{row.pod_reads:,}"),
            *(f"{ms:,.0f}" for ms in (row.p50_ms, row.p95_ms, row.p99_ms)),
            *(f"{row.recall:.3f}", f"{row.exact}/{row.queries}"),
        )
        for row in comparison.rows
    ]


def filters(comparison: Comparison) -> Table:
    return ("Filters of", ">Servers", ">kB held", ">Tests", ">False positives"), [
        (
            *(f.reader, f"{f.servers:,}", f"{f.bytes / 1000:,.1f}", f"{f.tests:,}"),
            f"{f.false_positives / f.tests:.2%}" if f.tests else "no filters",
        )
        for f in comparison.filters
    ]


def verdicts(comparison: Comparison) -> list[str]:
    """Where filters pay most, and where they do not pay at all."""
    floods = {_case(row): row for row in comparison.rows if row.route == "flood"}
    guided = [row for row in comparison.rows if row.route == "guided" and _case(row) in floods]
    pairs = [(row, floods[_case(row)]) for row in guided if floods[_case(row)].messages]
    if not pairs:
        return []
    best, flood = min(pairs, key=lambda pair: pair[0].messages / pair[1].messages)
    lines = [
        f"Guided does best for {_case(best)}: {best.messages:,} messages against flood's "
        f"{flood.messages:,} ({best.messages / flood.messages:.1%})."
    ]
    if idle := [(row, flood) for row, flood in pairs if row.asked >= flood.asked]:
        cases = "; ".join(f"{_case(r)} ({r.messages:,} against {f.messages:,})" for r, f in idle)
        lines.append(
            "Filters gain nothing where every node is asked anyway, and all that guided can save "
            f"is flood's duplicates: {cases}."
        )
    if dearer := [_case(row) for row, flood in pairs if row.bytes > flood.bytes]:
        lines.append(f"Guided sends more bytes than flood for: {'; '.join(dearer)}.")
    return lines


def as_html(comparisons: Sequence[Comparison], varied: str | None = None) -> str:
    """With `varied`, the comparisons differ in that key of their scenarios."""
    parts: list[Html | str] = []
    if varied:
        parts += _trends(comparisons, varied)
    for comparison in comparisons:
        value = f"{varied} = {getattr(comparison.scenario, varied)}: " if varied else ""
        parts += _section(comparison, value)
    keys = msgspec.to_builtins(comparisons[0].scenario)
    parts += [page.heading("Scenario"), page.code(tomlkit.dumps(keys))]
    return page.render(comparisons[0].scenario.name, *parts)


def _section(comparison: Comparison, prefix: str) -> Iterator[Html | str]:
    rows, routes = comparison.rows, comparison.scenario.routes
    if prefix:
        yield page.heading(prefix.removesuffix(": "))
    yield summary(comparison)
    yield from verdicts(comparison)
    yield page.heading(prefix + "Cost of a query")
    yield "Each group is a reader, and the share of all files that have the word."
    cases = list(dict.fromkeys(map(_case, rows)))
    found = {(_case(row), row.route): row for row in rows}

    def bars(title: str, measure: Callable[[Row], float]) -> Html:
        series = {
            route: [measure(r) if (r := found.get((c, route))) else float("nan") for c in cases]
            for route in routes
        }
        return plots.bar_plot(title, cases, series)

    yield page.row(*(bars(*pair) for pair in _MEASURES.items()))

    drawn = [row for row in rows if row.path]
    shown = min(drawn, key=lambda row: abs(row.holders - _CLEAREST_HOLDERS))
    yield page.heading(prefix + "The path of a query")
    yield (
        f"The first round for {_case(shown)}. Each ring is one hop from the entry node. "
        "Dashed lines are duplicates."
    )
    yield page.row(
        *(
            path_picture(f"{row.route}: {row.messages:,} messages in all rounds", row.path)
            for row in drawn
            if row.path and _case(row) == _case(shown)
        )
    )
    yield page.heading(prefix + "Every figure")
    yield "Holders are the servers with a match. Exact counts answers that equal the oracle's."
    yield page.table(*costs(comparison))
    yield page.heading(prefix + "Filters at the entry node")
    yield page.table(*filters(comparison))


def _trends(comparisons: Sequence[Comparison], varied: str) -> Iterator[Html | str]:
    values = [getattr(comparison.scenario, varied) for comparison in comparisons]
    numeric = all(isinstance(value, int | float) for value in values)
    wide = numeric and min(values) > 0 and max(values) >= 20 * min(values)
    tables = [{(_case(r), r.route): r for r in comparison.rows} for comparison in comparisons]
    for case in dict.fromkeys(_case(row) for row in comparisons[0].rows if row.warm):
        figures = []
        for title in ("Messages", "Kilobytes", "Median latency, ms"):
            series = {
                route: [
                    _MEASURES[title](t[case, route]) if (case, route) in t else float("nan")
                    for t in tables
                ]
                for route in comparisons[0].scenario.routes
            }
            if numeric:
                lines = {r: sorted(zip(values, ys, strict=True)) for r, ys in series.items()}
                log_y = wide and "ms" not in title
                plot = plots.line_plot(title, lines, x_label=varied, log_x=wide, log_y=log_y)
            else:
                plot = plots.bar_plot(title, list(map(str, values)), series)
            figures.append(plot)
        yield page.heading(f"By {varied}: {case}")
        yield page.row(*figures)


def _case(row: Row) -> str:
    return f"{row.reader}, {_percent(row.frequency)}{'' if row.warm else ', cold'}"


def _percent(share: float) -> str:
    return f"{100 * share:g}%"
