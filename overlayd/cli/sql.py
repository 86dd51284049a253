"""`overlayd sql`."""

from argparse import Namespace

from overlayd.cli import PARTIAL
from overlayd.cli.output import count, print_csv, print_json, say, table
from overlayd.client.blocking import Client
from overlayd.wire.table import SqlResult


def run(options: Namespace) -> int:
    with Client(options.node) as client:
        result = client.sql(options.statement, options.parameters or (), timeout=options.timeout)
    if options.json:
        print_json(result.to_dict())
    elif options.csv:
        print_csv([result.columns, *result.rows])
    else:
        print(render(result))
    for failure in result.failed:
        say(f"Missing {failure.node}: {failure.reason}")
    return 0 if result.complete else PARTIAL


def render(result: SqlResult) -> str:
    header = [
        name if kind == "text" else ">" + name
        for name, kind in zip(result.columns, result.types, strict=True)
    ]
    rows = [["NULL" if value is None else value for value in row] for row in result.rows]
    summary = count(len(rows), "row") + ("." if result.complete else ", PARTIAL.")
    return f"{table(header, rows)}\n\n{summary}"
