"""Changing a running network's analyser. The roster names it, so the founder signs the change."""

from collections.abc import Callable

import trio

from overlayd.api.socket import Exchange
from overlayd.errors import BadInput, OverlaydError, Overloaded, Unavailable
from overlayd.mesh.mesh import Mesh
from overlayd.ranking.analyzer import VERSIONS, Analyzer
from overlayd.tasks import each

# On mesh links: the analysers that a member has. The first release does not know this call.
OPERATION = "analyzers"
_CALL_SECONDS = 10.0
_PARALLEL_CALLS = 64
_MAX_NAMED = 10


class AnalyzerChange:
    """`reindex` is called on every node when a roster brings another analyser."""

    def __init__(self, mesh: Mesh, reindex: Callable[[], None]) -> None:
        self._mesh = mesh
        self._reindex = reindex
        self._current = mesh.roster.analyzer
        mesh.serve(OPERATION, self._list)
        mesh.on_roster(self._on_roster)

    async def operation(self, exchange: Exchange) -> object:
        """The socket's `analyzer`."""
        mesh, name = self._mesh, exchange.fields.get("name")
        if not isinstance(name, str):
            raise BadInput("analyzer needs a name, such as english or plain.")
        wanted, roster = Analyzer(name).version, mesh.roster
        if mesh.name != roster.founder or mesh.registrar is None:
            raise BadInput(f"Only the founder can do this. Run the command on {roster.founder}.")
        if wanted != roster.analyzer:
            await self._require_everywhere(wanted, members := sorted(roster.members))
            await mesh.registrar.set_analyzer(wanted, members)
        return {"analyzer": wanted, "previous": roster.analyzer}

    async def _require_everywhere(self, wanted: str, members: list[str]) -> None:
        async def has_it(member: str) -> bool | None:
            with trio.move_on_after(_CALL_SECONDS):
                try:
                    known = (await self._mesh.call(member, OPERATION, None)).body
                except (Unavailable, Overloaded):
                    return None
                except OverlaydError:
                    return False
                return isinstance(known, list) and wanted in known
            return None

        answers = dict(zip(members, await each(members, has_it, _PARALLEL_CALLS), strict=True))
        if old := [member for member, answer in answers.items() if answer is False]:
            raise BadInput(
                f"These members are too old for {wanted}: {_named(old)}. "
                "Upgrade overlayd there, and run this again. Nothing has changed."
            )
        if silent := [member for member, answer in answers.items() if answer is None]:
            raise Unavailable(
                f"These members did not answer, so they may be too old for {wanted}: "
                f"{_named(silent)}. Start or revoke them, and run this again. Nothing has changed."
            )

    async def _list(self, sender: str, body: object) -> object:
        return list(VERSIONS)

    def _on_roster(self) -> None:
        if self._mesh.roster.analyzer != self._current:
            self._current = self._mesh.roster.analyzer
            self._reindex()


def _named(members: list[str]) -> str:
    more = len(members) - _MAX_NAMED
    return ", ".join(members[:_MAX_NAMED]) + (f" and {more:,} more" if more > 0 else "")
