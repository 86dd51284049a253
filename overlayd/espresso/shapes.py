"""The shapes that ESPRESSO's apps expect of the built-in tables: `sql.shapes = "espresso"`."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from types import MappingProxyType
from urllib.parse import urlsplit

from overlayd.espresso.results import Column, Value


def as_declared(column: Column) -> Column:
    """As ESPRESSO declares it.

    Its apps parse a printed table. They find it by a rule of at least 64 characters, which a lone
    BIGINT is too narrow to give, and take at most 10 MB, which wider columns soon fill.
    """
    return replace(column, varchar=3 if column.name == "RELEVANCE" else 255)


def _host_and_port(url: Value) -> Value:
    """Its apps put `https://` before this, and a path after it."""
    parts = urlsplit(str(url))
    port = "" if parts.port else ":443" if parts.scheme == "https" else ":80"
    return parts.netloc + port + parts.path.rstrip("/")


def _never_zero(length: Value) -> Value:
    """Its ranker divides by the servers' lengths, and a server may have nothing public."""
    return length or 1


CONVERSIONS: Mapping[str, Callable[[Value], Value]] = MappingProxyType(
    {"SRVURL": _host_and_port, "SRVCOLLEN": _never_zero}
)
