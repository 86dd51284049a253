"""`overlayd lab routes`."""

from argparse import Namespace

import msgspec

from overlayd.cli.lab.options import chosen
from overlayd.cli.output import count, print_json, printable, progress, say, table
from overlayd.errors import BadInput, OverlaydError
from overlayd.lab.data.scenario import Scenario
from overlayd.lab.report import page
from overlayd.lab.routes import report
from overlayd.lab.routes.experiment import compare

VERSION = 1


def run(options: Namespace) -> None:
    keys, strategies = chosen(options)
    scenarios, varied = [Scenario().changed(keys)], None
    if options.vary is not None:
        varied, _, values = options.vary.replace("server-skew", "server_skew").partition("=")
        if not values or varied == "routes":
            raise BadInput("Give --vary a scenario's key and its values, as in servers=10,100.")
        scenarios = [scenarios[0].changed({varied: value}) for value in values.split(",")]
    if options.html:
        page.check_target(options.html)

    with progress() as show:
        comparisons = [compare(s, options.backend, strategies, show) for s in scenarios]

    if options.json:
        print_json({"version": VERSION, "comparisons": msgspec.to_builtins(comparisons)})
    for at, comparison in enumerate(() if options.json else comparisons):
        value = f"{varied} = {getattr(comparison.scenario, varied)}. " if varied else ""
        print("\n" * bool(at) + printable(value) + report.summary(comparison))
        for header, rows in (report.costs(comparison), report.filters(comparison)):
            print("\n" + table(header, rows))
        for line in report.verdicts(comparison):
            print("\n" + printable(line))
    if options.html:
        page.save(options.html, report.as_html(comparisons, varied))
        say(f"Wrote {options.html}.")
    if wrong := sum(row.wrong for comparison in comparisons for row in comparison.rows):
        raise OverlaydError(f"{count(wrong, 'complete answer')} differed from the oracle's.")
