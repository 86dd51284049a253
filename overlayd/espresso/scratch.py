"""ESPRESSO's scratch tables, which are never imported or served.

Its connectors answer a query by writing the result into a CSV file, which GaianDB then reads as a
table. So such a file holds whatever the last reader was allowed to find.
"""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from msgspec import structs

from overlayd.errors import OverlaydError
from overlayd.espresso.properties import read_properties, workspace_path
from overlayd.espresso.settings import TableSettings

SPARQL_TABLE = "LTSOLID_SPARQL"
WHY = "it is a scratch file of ESPRESSO's, which holds the private result of someone's last query"

_STOCK_FILE = re.compile(r"/csvtestfiles/(solid|response)(_sparql)?\.csv\Z", re.IGNORECASE)
# A connector has settings such as SOLID_SPARQL_API_URL, and fills the table LTSOLID_SPARQL.
_CONNECTOR_KEY = re.compile(r"(SOLID\w*?)_(API_URL|(?:CSV|RESPONSE)_FILE_PATH)")


@dataclass(frozen=True, slots=True)
class Scratch:
    """The scratch tables and files of one GaianDB node."""

    tables: frozenset[str] = frozenset({"LTSOLID", SPARQL_TABLE})
    files: frozenset[str] = frozenset()

    @classmethod
    def of(cls, properties: Mapping[str, str], workspace: Path) -> "Scratch":
        keys = [found for key in properties if (found := _CONNECTOR_KEY.fullmatch(key))]
        tables = cls().tables | {"LT" + key[1].upper() for key in keys}
        written = [properties[key[0]] for key in keys if key[2] != "API_URL"]
        for key, value in properties.items():
            if (source := re.fullmatch(r"(\w+)_DS\d+_ARGS", key)) and source[1].upper() in tables:
                written.append(value)
        usable = [path.strip() for path in written if path.strip() and "\0" not in path]
        paths = (workspace_path(path, workspace) for path in usable)
        return cls(tables, frozenset(map(os.path.realpath, paths)))

    def covers(self, table: str, file: Path) -> bool:
        real = os.path.realpath(file)
        stock = _STOCK_FILE.search(real) or _STOCK_FILE.search(str(file))
        return table.upper() in self.tables or real in self.files or bool(stock)


def without_scratch(
    declared: Mapping[str, TableSettings], folder: Path
) -> tuple[dict[str, TableSettings], list[tuple[str, Path]]]:
    """The tables that may be served, and each table and file that may not.

    An imported table does not record where it came from, so GaianDB's settings are looked for in
    the folders above its files.
    """
    settings_in = cache(_settings_in)
    served, withheld = {}, []
    for name, table in declared.items():
        sources = []
        for source in table.sources:
            file = folder / os.path.expanduser(source.file)
            known = [Scratch(), *(s for above in file.parents for s in settings_in(above))]
            if any(scratch.covers(name, file) for scratch in known):
                withheld.append((name, file))
            else:
                sources.append(source)
        if sources or not table.sources:
            served[name] = structs.replace(table, sources=tuple(sources))
    return served, withheld


def _settings_in(folder: Path) -> list[Scratch]:
    found = []
    with suppress(OSError):
        for path in folder.glob("gaiandb_config*.properties"):
            with suppress(OSError, OverlaydError):
                if path.is_file():
                    found.append(Scratch.of(read_properties(path), folder))
    return found
