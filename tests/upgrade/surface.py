"""Run by any version, this describes what a user's program sees of it, as JSON.

Usage: surface.py FUNCTION, with the function's arguments on standard input.
"""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
import pkgutil
import runpy
import sys
import typing
from importlib import metadata
from unittest.mock import patch

import overlayd


def entry_points():
    return [[e.group, e.name, e.value] for e in metadata.distribution("overlayd").entry_points]


def unloadable(targets):
    """Why each of these `module:name` or `module.name` cannot be loaded."""
    faults = {}
    for target in targets:
        try:
            pkgutil.resolve_name(target)
        except (ImportError, AttributeError) as error:
            faults[target] = str(error)
    return faults


def public_names():
    """Each name in `__all__` and each of its members, with its parameters if it has any."""
    found = {}
    for name in overlayd.__all__:
        value = getattr(overlayd, name)
        found[name] = _parameters(value)
        if not inspect.isclass(value):
            continue
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        found |= {f"{name}.{field.name}": [] for field in fields if field.name[0] != "_"}
        for base in value.__mro__[1:]:
            if base.__name__ in overlayd.__all__ or base is Exception:
                found[f"{name} is a {base.__name__}"] = []
        for member, item in inspect.getmembers(value):
            if member[0] != "_" or member in ("__enter__", "__aenter__"):
                wait = "await " if inspect.iscoroutinefunction(item) else ""
                found[f"{wait}{name}.{member}"] = _parameters(item)
    return found


def _parameters(value):
    try:
        given = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return []
    found = []
    for parameter in given:
        if typing.get_origin(parameter.annotation) is typing.Unpack:
            [options] = typing.get_args(parameter.annotation)
            found += [[name, "KEYWORD_ONLY", "..."] for name in options.__annotations__]
        elif parameter.name[0] != "_":
            default = None if parameter.default is parameter.empty else repr(parameter.default)
            starred = parameter.kind.name.startswith("VAR_")
            found.append([parameter.name, parameter.kind.name, "..." if starred else default])
    return found


def command_lines():
    """A line for every command, and for each spelling and choice of each of its arguments."""
    return list(_lines(_parser()))


def _lines(parser):
    """The shortest comes first."""
    flags = [action for action in parser._actions if action.option_strings]
    needed = [word for flag in flags if flag.required for word in _uses(flag)[0]]
    endings = [[]]
    for action in parser._actions:
        if _is_menu(action):
            endings = [[w, *line] for w, below in action.choices.items() for line in _lines(below)]
        elif not action.option_strings:
            uses = [[], *_uses(action)] if action.nargs == "?" else _uses(action)
            endings = [[*ending, *use] for ending in endings for use in uses]
    yield from ([*needed, *ending] for ending in endings)
    yield from ([*needed, *use, *endings[0]] for flag in flags for use in _uses(flag))


def refused(lines):
    """What the command says to each line that it does not accept. None of them is run."""
    root, faults = _parser(), {}
    for _, parser in _parsers(root):
        parser.allow_abbrev = False  # Or `--pods` would hide the loss of `--pod`.
    for line in lines:
        said = io.StringIO()
        try:
            with contextlib.redirect_stderr(said), contextlib.redirect_stdout(said):
                root.parse_args(line)
        except SystemExit as stop:
            if stop.code:
                faults[" ".join(line)] = said.getvalue()
    return faults


def _parser():
    """Caught as the command starts, wherever in the package it is built."""

    class Caught(BaseException):
        pass

    def catch(parser, *_):
        raise Caught(parser)

    try:
        with patch.object(argparse.ArgumentParser, "parse_args", catch):
            runpy.run_module("overlayd", run_name="__main__")
    except Caught as caught:
        return caught.args[0]


def _parsers(parser, words=()):
    yield list(words), parser
    for menu in filter(_is_menu, parser._actions):
        for word, below in menu.choices.items():
            yield from _parsers(below, (*words, word))


def _is_menu(action):
    return action.nargs == argparse.PARSER


def _uses(action):
    samples = action.choices or ["1.5" if action.type is float else "1"]
    counts = {0: [0], "+": [1, 2]}.get(action.nargs, [1])
    values = [[str(sample)] * count for sample in samples for count in counts]
    return [[flag, *value] for flag in action.option_strings for value in values] or values


if __name__ == "__main__":
    json.dump(globals()[sys.argv[1]](*json.load(sys.stdin)), sys.stdout)
