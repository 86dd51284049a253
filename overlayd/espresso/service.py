"""A node's SQL, as the socket and Derby's protocol use it.

Nothing is imported until it is needed: a node that only holds tables never loads sqlglot.
"""

import importlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from overlayd.api.socket import Exchange
from overlayd.errors import BadInput
from overlayd.espresso.results import Description, Listing, ResultSet, Value
from overlayd.espresso.settings import SqlSettings, TableSettings
from overlayd.espresso.tables.messages import SCAN
from overlayd.mesh.mesh import Mesh
from overlayd.search.engine import Engine
from overlayd.wire import columns
from overlayd.wire.request import MAX_TIMEOUT
from overlayd.wire.table import SqlResult

if TYPE_CHECKING:
    from overlayd.espresso.sql.executor import Executor
    from overlayd.espresso.tables.scan_server import ScanServer

# About half a megabyte, and a few milliseconds of encoding.
ROWS_PER_PART = 4096
_STATEMENT = ("statement", "sql", "query")
SQL_FIELDS = (*_STATEMENT, "parameters", "timeout", "columns", "packed", "stream")


class SqlService:
    """The one way in to SQL: it describes and runs statements, and answers members' scans."""

    def __init__(
        self,
        mesh: Mesh,
        engine: Engine,
        settings: SqlSettings,
        tables: Mapping[str, TableSettings],
        folder: Path,
    ) -> None:
        self._mesh = mesh
        self._engine = engine
        self._settings = settings
        self._tables = tables
        self._folder = folder
        self._loaded: Executor | None = None
        mesh.serve(SCAN, lambda peer, body: self._scan_server.answer(peer, body))

    def close(self) -> None:
        if "_scan_server" in vars(self):
            self._scan_server.close()

    async def describe(self, statement: str) -> Description:
        return await (await self._executor()).describe(statement, self._settings.timeout_seconds)

    async def execute(
        self,
        statement: str,
        parameters: Sequence[Value] = (),
        *,
        timeout: float | None = None,
        first: int | None = None,
    ) -> ResultSet:
        seconds = timeout or self._settings.timeout_seconds
        return await (await self._executor()).execute(statement, parameters, seconds, first)

    async def tables(self) -> Listing:
        return await (await self._executor()).tables(self._settings.timeout_seconds)

    async def operation(self, exchange: Exchange) -> object:
        """The socket's `sql`."""
        fields = exchange.fields
        statement = next((fields[k] for k in _STATEMENT if k in fields), None)
        parameters, timeout = fields.get("parameters"), fields.get("timeout")
        if not isinstance(statement, str):
            raise BadInput("sql needs a statement, as text.")
        if not isinstance(parameters, list | None):
            raise BadInput("parameters must be an array, with a value for each ? in turn.")
        if timeout is not None and not (
            type(timeout) in (int, float) and 0 < timeout <= MAX_TIMEOUT
        ):
            raise BadInput(f"timeout must be above 0 and at most {MAX_TIMEOUT:.0f} seconds.")
        found = await self.execute(statement, parameters or (), timeout=timeout)

        def result(start: int, end: int | None) -> dict[str, object]:
            names, kinds = [c.name for c in found.columns], [c.kind for c in found.columns]
            values = [column[start:end] for column in found.values]
            shown = SqlResult(names, kinds, values, not found.failed, list(found.failed))
            reply = shown.to_dict(columns=fields.get("columns") is True)
            if "values" in reply and fields.get("packed") is True:
                reply["values"] = list(map(columns.pack, values))
            return reply

        if fields.get("stream") is not True:
            return result(0, None)
        for start in range(0, len(found.values[0]), ROWS_PER_PART):
            part = result(start, start + ROWS_PER_PART)
            await exchange.send_part(
                {k: part[k] for k in ("columns", "rows", "values") if k in part}
            )
        return result(0, 0)

    @cached_property
    def _scan_server(self) -> "ScanServer":
        from overlayd.espresso.scratch import without_scratch
        from overlayd.espresso.tables.scan_server import ScanServer

        served, _ = without_scratch(self._tables, self._folder)
        return ScanServer(self._mesh, self._engine, served, self._folder)

    async def _executor(self) -> "Executor":
        env = self._engine.env
        if self._loaded is None:
            from overlayd.espresso.tables.definitions import built_in
            from overlayd.espresso.tables.directory import Directory
            from overlayd.espresso.tables.scan_client import ScanClient

            # A quarter of a second, which searches should not have to wait for.
            await env.offload(lambda: importlib.import_module("overlayd.espresso.sql.executor"))
            from overlayd.espresso.sql.executor import Executor

            older = self._settings.ltsolid_columns == "older"
            tables = built_in(older_names=older, espresso=self._settings.shapes == "espresso")
            scans = ScanClient(self._mesh, self._engine, tables)
            directory = Directory(scans, self._scan_server.tables)
            self._loaded = self._loaded or Executor(scans, directory, env)
        return self._loaded
