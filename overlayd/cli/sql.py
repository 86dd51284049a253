"""`overlayd sql`."""

import csv
import sys
from argparse import Namespace

from overlayd.cli import PARTIAL
from overlayd.cli.output import count, print_json, printable, say, table
from overlayd.client.blocking import Client
from overlayd.wire.table import SqlResult, Value


def run(options: Namespace) -> int:
    with Client(options.node) as client:
        result = client.sql(options.statement, options.parameters or (), timeout=options.timeout)
    if options.json:
        print_json(result.to_dict())
    elif options.csv:
        writer = csv.writer(sys.stdout)
        terminal = sys.stdout.isatty()
        for row in (result.columns, *result.rows):
            writer.writerow([_csv_cell(value, terminal) for value in row])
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


def _csv_cell(value: Value, terminal: bool) -> Value:
    """A spreadsheet would run text that starts like a formula. An apostrophe keeps it text."""
    if not isinstance(value, str):
        return value
    if value.startswith(("\t", "\r", "\n")) or value.lstrip().startswith(tuple("=+-@＝＋－＠")):
        value = "'" + value
    return printable(value) if terminal else value
