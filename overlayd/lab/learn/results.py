"""Runs, averaged over their seeds: as figures, a table, and a page of learning curves."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean, stdev

import msgspec

from overlayd.lab.learn.federation import Curve, Run
from overlayd.lab.learn.plan import Plan
from overlayd.lab.report import page, plots


@dataclass(frozen=True, slots=True)
class Case:
    name: str
    plan: Plan
    runs: Sequence[Run]

    @property
    def stages(self) -> list[str]:
        return list(self.runs[0].curves)

    @property
    def untrained(self) -> float:
        return fmean(run.untrained for run in self.runs)

    def curve(self, stage: str) -> Curve:
        points = zip(*(run.curves[stage] for run in self.runs), strict=True)
        return [(point[0][0], fmean(ndcg for _, ndcg in point)) for point in points]

    def finals(self, stage: str) -> list[float]:
        return [run.curves[stage][-1][1] for run in self.runs]

    def spread(self, stage: str) -> float | None:
        """The standard deviation, over seeds, of the gain on the untrained ranker."""
        gains = [run.curves[stage][-1][1] - run.untrained for run in self.runs]
        return stdev(gains) if len(gains) > 1 else None


def figures(case: Case) -> dict[str, object]:
    stages = {
        stage: {
            "ndcg@10": fmean(case.finals(stage)),
            "by_seed": case.finals(stage),
            "gain_deviation": case.spread(stage),
            "curve": case.curve(stage),
        }
        for stage in case.stages
    }
    return {
        "ndcg@10": fmean(case.finals("forgotten" if case.plan.forget else "learned")),
        "untrained": case.untrained,
        "on_training_queries": fmean(run.training_ndcg for run in case.runs),
        "when_sampled": fmean(run.sampled_ndcg for run in case.runs),
        "stages": stages,
    }


def summary(cases: Sequence[Case], untrained: str) -> tuple[list[str], list[list[str]]]:
    header = ["Case", ">Searches", f">{untrained}", ">Held-out nDCG@10", ">Gain", ">SD of gain"]
    rows = []
    for case in cases:
        for stage in case.stages:
            (searches, ndcg), spread = case.curve(stage)[-1], case.spread(stage)
            scores = [f"{case.untrained:.3f}", f"{ndcg:.3f}", f"{ndcg - case.untrained:+.3f}"]
            deviation = "" if spread is None else f"{spread:.3f}"
            rows.append([_label(case, stage), f"{searches:,}", *scores, deviation])
    return header, rows


def as_html(cases: Sequence[Case], untrained: str) -> str:
    curves = {_label(case, stage): case.curve(stage) for case in cases for stage in case.stages}
    end = max(curve[-1][0] for curve in curves.values())
    level = {untrained: [(0, cases[0].untrained), (end, cases[0].untrained)]}
    names, step = list(curves), page.COLOURS - 2
    drawn = [
        plots.line_plot(
            "Learning curves",
            level | {name: curves[name] for name in names[at : at + step]},
            x_label="searches, by all clients",
            y_label="held-out nDCG@10",
            from_zero=False,
        )
        for at in range(0, len(names), step)
    ]
    settings = msgspec.structs.asdict(cases[0].plan)
    return page.render(
        "Learning to rank from simulated clicks",
        f"Means over {len(cases[0].runs)} seeds. Clicks are simulated from the judgements. "
        "Queries with no relevant document are left out of nDCG.",
        page.row(*drawn),
        page.table(*summary(cases, untrained)),
        page.heading("Settings of the first case"),
        page.paragraph(", ".join(f"{k} = {v}" for k, v in settings.items() if v is not None)),
    )


def _label(case: Case, stage: str) -> str:
    return f"{case.name}: {stage}" if case.plan.forget else case.name
