"""What the declaration of any command needs."""

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

if TYPE_CHECKING:
    Commands = argparse._SubParsersAction["Parser"]

SUMMARIES = ("full", "counts", "bloom", "none")
ANALYZERS = ("english", "plain", "english/1", "english/2", "plain/1", "plain/2")
_EXCLUSION = re.compile(r"-(?![hw]\Z)[^-\d]")


class Parser(argparse.ArgumentParser):
    # Whether an argument such as `-surgery` is a word of a query, and not an unknown option.
    takes_exclusions = False

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        if self.takes_exclusions:  # With a space in front, argparse takes it for a positional.
            args = [f" {one}" if _EXCLUSION.match(one) else one for one in args]
        return super().parse_known_args(args, namespace)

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
