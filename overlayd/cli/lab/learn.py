"""`overlayd lab learn`."""

from argparse import Namespace
from collections.abc import Callable
from itertools import product

import msgspec

from overlayd.cli.output import print_json, progress, say, table
from overlayd.errors import BadInput
from overlayd.lab.learn import results
from overlayd.lab.learn.federation import Run
from overlayd.lab.learn.federation import run as train
from overlayd.lab.learn.plan import Plan, make_plan
from overlayd.lab.learn.queries import Data
from overlayd.lab.report import page

VERSION = 1
# A run takes seconds, so more than this is a slip.
MAX_RUNS = 10_000


def run(options: Namespace) -> None:
    plans = _plans(options)
    if options.seed < 0 or not 1 <= options.seeds * len(plans) <= MAX_RUNS:
        raise BadInput(f"Give a --seed of 0 or more, and from 1 to {MAX_RUNS:,} runs in all.")
    if options.html:
        page.check_target(options.html)
    data, untrained = _data(options)
    seeds = range(options.seed, options.seed + options.seeds)
    cases: list[results.Case] = []
    with progress() as show:
        for name, plan in plans.items():
            runs: list[Run] = []
            for seed in seeds:
                show("Runs", len(cases) * len(seeds) + len(runs), len(plans) * len(seeds))
                runs.append(train(data(seed), plan, seed))
            cases.append(results.Case(name, plan, runs))

    if options.json:
        described = [
            {"name": case.name, "plan": msgspec.to_builtins(case.plan), **results.figures(case)}
            for case in cases
        ]
        first = {key: described[0][key] for key in ("ndcg@10", "untrained")}
        print_json({"version": VERSION, **first, "seeds": list(seeds), "cases": described})
    else:
        print(table(*results.summary(cases, untrained)))
    if options.html:
        page.save(options.html, results.as_html(cases, untrained))
        say(f"Wrote {options.html}.")


def _plans(options: Namespace) -> dict[str, Plan]:
    flags = {k: v for k in Plan.__struct_fields__ if (v := getattr(options, k)) is not None}
    varied = {}
    for text in options.vary:
        key, _, values = text.partition("=")
        key = key.strip().replace("-", "_")
        if not values or key not in Plan.__struct_fields__:
            raise BadInput("Give --vary a flag's name and its values, as in epsilon=0,1.2,4.5.")
        varied[key] = [value.strip() for value in values.split(",")]
    plans = {}
    for values in product(*varied.values()):
        chosen = dict(zip(varied, values, strict=True))
        plan = make_plan(flags | chosen)
        plans[", ".join(f"{key}={value}" for key, value in chosen.items()) or plan.method] = plan
        if len(plans) > MAX_RUNS:
            break
    return plans


def _data(options: Namespace) -> tuple[Callable[[int], Data], str]:
    """The queries for a seed, and what an untrained ranker is."""
    folder = options.collection or options.corpus
    if folder and not options.train and not options.test:
        from overlayd.lab.learn.collection import read_collection

        return read_collection(folder, options.analyzer).fold, "BM25"
    if folder or not options.train or not options.test:
        raise BadInput("Give a collection's folder, or both --train FILE and --test FILE.")
    from overlayd.lab.learn.letor import read_letor

    data = read_letor(options.train, options.test)
    return lambda _: data, "untrained"
