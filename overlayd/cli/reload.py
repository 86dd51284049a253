"""`overlayd reload`."""

from argparse import Namespace
from pathlib import Path

from overlayd.cli.output import say
from overlayd.client.blocking import Client
from overlayd.client.folder import node_folder


def run(options: Namespace) -> None:
    reload_node(node_folder(options.node))


def reload_node(folder: Path) -> None:
    with Client(folder) as client:
        result = client.request({"op": "reload"})
    changed = ", ".join(result["changed"])
    say(f"Reloaded the node. Changed: {changed}." if changed else "Reloaded the node.")
    if result["restart"]:
        say(f"Restart it to change {', '.join(result['restart'])}.")
