"""`overlayd completion`."""

import argparse
from argparse import Namespace
from typing import Any

import shtab

from overlayd.cli.arguments import build_parser

_PATHS = {"DIR": shtab.DIRECTORY} | dict.fromkeys(
    ("FILE", "FILE.py", "PATH", "PROPERTIES"), shtab.FILE
)


def run(options: Namespace) -> None:
    parser = build_parser()
    _mark_paths(parser)
    print(shtab.complete(parser, options.shell))


def _mark_paths(parser: argparse.ArgumentParser) -> None:
    action: Any
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                _mark_paths(command)
        elif action.metavar in _PATHS:
            action.complete = _PATHS[action.metavar]
