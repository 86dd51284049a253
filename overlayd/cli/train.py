"""`overlayd train`."""

from argparse import Namespace

from overlayd.cli import PARTIAL
from overlayd.cli.output import count, print_json, say
from overlayd.client.blocking import Client


def run(options: Namespace) -> int:
    base = str(options.base.absolute()) if options.base else None
    say("Training on every server. Ctrl-C stops it.")
    with Client(options.node) as client:
        request = {"op": "train", "as": options.reader, "base": base, "timeout": options.timeout}
        result = client.request(request)
    if options.json:
        print_json(result)
    else:
        given = f", {result['from_base']:,} of them from the base," if base else ""
        words, nodes = count(result["words"], "word"), count(len(result["nodes"]), "node")
        terms = count(result["terms"], "term")
        print(f"Trained {terms}{given} in {result['dimensions']} dimensions: {words} at {nodes}.")
    for failure in result["failed"]:
        say(f"Missing {failure['node']}: {failure['reason']}")
    return PARTIAL if result["failed"] else 0
