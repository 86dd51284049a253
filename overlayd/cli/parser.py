"""What the declaration of any command needs."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

if TYPE_CHECKING:
    Commands = argparse._SubParsersAction["Parser"]

SUMMARIES = ("counts", "bloom", "none")
ANALYZERS = ("english", "plain", "english/1", "english/2", "plain/1", "plain/2")


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See `{self.prog} --help`.\n")


def command(
    commands: "Commands", name: str, handler: str, about: str, *, node: bool = True
) -> Parser:
    """`handler` is `module:function` within this package."""
    parser = commands.add_parser(name, help=about, description=about[0].upper() + about[1:] + ".")
    parser.set_defaults(handler=handler)
    if node:
        node_option(parser, default=argparse.SUPPRESS)
    return parser


def node_option(parser: Parser, default: object) -> None:
    about = "the node's folder (default: $OVERLAYD_NODE, then the state folder)"
    parser.add_argument("--node", metavar="DIR", type=Path, default=default, help=about)
