"""The entry node's regular question to each server that has lent to it: was any notice missed?"""

import math
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import trio

from overlayd.errors import OverlaydError
from overlayd.mesh.mesh import Mesh
from overlayd.routing.leases import CONFIRM, MAX_CONFIRMED_PEERS, MAX_KEPT_SECONDS, SILENT_LEASES
from overlayd.wire import schema
from overlayd.wire.rounds import Confirmation

# Shorter leases are not kept, or a server could have this node call it without pause.
MIN_CONFIRMED_SECONDS = 5.0
# As shares of a lease's seconds. At 60 s, a server is asked every 25 s, and 5 s after a failure.
_INTERVAL = 5 / 12
_RETRY = 1 / 12


@dataclass(slots=True)
class _Server:
    # Of the latest lease.
    seconds: float
    leased: float
    # Of the latest confirmation.
    subscription: bytes | None = None
    asked: float = -math.inf


class Confirmations:
    """Keeps leases usable past their own seconds, with one call to a server for all readers."""

    def __init__(self, mesh: Mesh, on_missed: Callable[[str, Iterable[str | None]], None]) -> None:
        self._mesh = mesh
        self._on_missed = on_missed
        self._servers: dict[str, _Server] = {}
        self._nursery: trio.Nursery | None = None

    async def run(self) -> None:
        try:
            async with trio.open_nursery() as self._nursery:
                await trio.sleep_forever()
        finally:
            self._nursery = None

    def keep(self, server: str, seconds: float) -> None:
        """Note a new lease from a server that confirms."""
        now, room = trio.current_time(), len(self._servers) < MAX_CONFIRMED_PEERS
        if seconds < MIN_CONFIRMED_SECONDS:
            return
        if known := self._servers.get(server):
            known.seconds, known.leased = seconds, now
        elif self._nursery and room:
            self._servers[server] = _Server(seconds, now)
            self._nursery.start_soon(self._keep_asking, server, self._servers[server])

    def as_of(self, server: str, subscription: bytes | None) -> float:
        """The time up to which this node is sure to have had all of a subscription's notices."""
        known = self._servers.get(server)
        return (
            known.asked
            if known and subscription and known.subscription == subscription
            else -math.inf
        )

    async def _keep_asking(self, name: str, server: _Server) -> None:
        # One query brings a lease from every server. The calls that follow are spread out.
        spread = zlib.crc32(f"{self._mesh.name} {name}".encode()) / 2**32
        await trio.sleep(server.seconds * _INTERVAL * (1 + spread) / 2)
        while self._is_worth_asking(name, server):
            asked = trio.current_time()
            confirmation = await self._ask(name, server.seconds * _INTERVAL)
            if confirmation is None:
                await trio.sleep(server.seconds * _RETRY)
                continue
            if confirmation.subscription is None and server.leased < asked:
                break
            self._on_missed(name, confirmation.missed)
            # From the question, since the reply may have been long on its way.
            server.subscription, server.asked = confirmation.subscription, asked
            await trio.sleep_until(asked + server.seconds * _INTERVAL)
        del self._servers[name]

    def _is_worth_asking(self, name: str, server: _Server) -> bool:
        now = trio.current_time()
        given_up = now > max(server.leased, server.asked) + SILENT_LEASES * server.seconds
        needed = now < server.leased + MAX_KEPT_SECONDS
        return needed and not given_up and name in self._mesh.roster.members

    async def _ask(self, name: str, patience: float) -> Confirmation | None:
        mesh = self._mesh
        # Its leases are not used while it is cut off, and dialling it would be in vain.
        if name in mesh.graph.parents(mesh.name):
            with trio.move_on_after(patience):
                try:
                    return schema.check((await mesh.call(name, CONFIRM, {})).body, Confirmation)
                except OverlaydError:
                    return None
        return None
