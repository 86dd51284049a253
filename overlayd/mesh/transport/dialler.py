"""Dialling members: one attempt shared by all who wait, back-off, lookups and suspicion."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import trio

from overlayd.errors import OverlaydError, Overloaded, Unavailable
from overlayd.mesh.discovery.peers import Location, PeerTable
from overlayd.mesh.ports import Directory, Transport
from overlayd.mesh.transport.context import LinkContext
from overlayd.mesh.transport.handshake import Handshaker, Revoked
from overlayd.mesh.transport.link import Link
from overlayd.mesh.transport.links import Links

_SILENT = "it does not answer"
# A new link can be retired, or its address superseded, before the caller gets to use it.
_MAX_DIALS_PER_CALL = 3


@dataclass
class _Dial:
    address: str
    scope: trio.CancelScope = field(default_factory=trio.CancelScope)
    settled: trio.Event = field(default_factory=trio.Event)
    error: OverlaydError | None = None
    awaited: bool = False


@dataclass(frozen=True)
class _Failure:
    at: float
    wait: float


class Dialler:
    """Opens a link to a member when one is needed, and suspects members that do not answer."""

    def __init__(
        self,
        context: LinkContext,
        peers: PeerTable,
        links: Links,
        handshaker: Handshaker,
        transport: Transport,
        directory: Directory | None,
    ) -> None:
        # Set while the mesh runs.
        self.nursery: trio.Nursery | None = None
        self.suspects: dict[str, trio.CancelScope] = {}
        # Called when a member becomes more or less worth dialling.
        self.on_change: list[Callable[[], None]] = []

        self._context = context
        self._peers = peers
        self._links = links
        self._handshaker = handshaker
        self._transport = transport
        self._directory = directory
        self._dials: dict[str, _Dial] = {}
        self._failures: dict[str, _Failure] = {}
        self._looking: set[str] = set()
        self._first_pursuit: float | None = None
        links.on_open.append(self._opened)
        links.on_close.append(self._closed)
        peers.on_arrival.append(self._arrived)
        peers.on_record.append(lambda record, _: self._clear(record.name))

    async def link(self, name: str) -> Link:
        """The link to a member, dialled now if need be."""
        for _ in range(_MAX_DIALS_PER_CALL):
            if name not in self._peers.roster.members:
                raise Unavailable("it is not a member")
            if name in self.suspects:
                raise Unavailable(_SILENT)
            dial = self._start(name, look=True)
            if dial is None:
                raise Unavailable("its address is not known")
            dial.awaited = True
            await dial.settled.wait()
            if link := self._links.current.get(name):
                return link
            if dial.error:
                kind = Overloaded if isinstance(dial.error, Overloaded) else Unavailable
                raise kind(str(dial.error))
        raise Unavailable("it keeps closing the connection")

    def pursue(self, name: str, *, eager: bool) -> float:
        """Dial in the background unless it is too soon. Returns when to ask again."""
        if self.nursery is None:
            return math.inf  # The caller was woken just as the node began to stop.
        now = trio.current_time()
        if self._first_pursuit is None:
            self._first_pursuit = now
        if name not in self._dials and now >= self._retry_at(name, eager):
            self._start(name, look=eager or self._just_started())
        if name in self._dials:
            return math.inf
        if not self.troubled(name):
            return now + self._context.settings.ping_interval
        return self._retry_at(name, eager)

    def troubled(self, name: str) -> bool:
        """Whether to pass over this member when choosing a neighbour."""
        if name in self._looking and self._peers.location(name) is None and self._just_started():
            # New nodes know only the founder's address. If they did not give the DHT a moment,
            # all those that start together would fall back on the founder and swamp it.
            return False
        return name in self._failures or name in self.suspects

    def _just_started(self) -> bool:
        grace = self._context.awareness.patience(self._context.settings.busy_silence)
        return self._first_pursuit is not None and trio.current_time() < self._first_pursuit + grace

    def _retry_at(self, name: str, eager: bool) -> float:
        failure = self._failures.get(name)
        if failure is None:
            return -math.inf
        return failure.at + (failure.wait if eager else 10 * self._context.settings.retry_max)

    def _start(self, name: str, *, look: bool) -> _Dial | None:
        if self.nursery is None:
            raise Unavailable("this node is not running")
        dial = self._dials.get(name)
        if dial is None:
            location = self._peers.location(name)
            if location is None:
                self._failed(name, look=look)
                return None
            dial = self._dials[name] = _Dial(location.address)
            self.nursery.start_soon(self._run, name, dial, look)
        return dial

    async def _run(self, name: str, dial: _Dial, look: bool) -> None:
        connection = link = None
        try:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._watch, name, dial)
                try:
                    with dial.scope:
                        connection = await self._transport.dial(dial.address)
                        agreed = await self._handshaker.initiate(connection, name)
                        link = self._links.open(connection, agreed, dialled=True)
                        dial.error = None
                except OverlaydError as error:
                    dial.error = error
                    # A refusal is an answer, and costs later callers no waiting.
                    self._clear(name)
                    if isinstance(error, Revoked):
                        self._links.note_revoked(name)
                finally:
                    del self._dials[name]
                    dial.settled.set()
                if link is None and dial.error:
                    self._context.log.debug("dial failed", peer=name, reason=str(dial.error))
                    self._failed(name, look=look)
                self._changed()
                nursery.cancel_scope.cancel()
            if link is not None:
                await link.run()
        finally:
            if link is not None:
                link.close("this node is stopping")
            if connection is not None:
                await trio.aclose_forcefully(connection.stream)

    async def _watch(self, name: str, dial: _Dial) -> None:
        settings, awareness = self._context.settings, self._context.awareness
        waited = kept_waiting = 0.0
        while dial.awaited or waited < awareness.patience(settings.idle_silence):
            await awareness.sleep(settings.ping_interval)
            waited += settings.ping_interval
            kept_waiting += settings.ping_interval if dial.awaited else 0.0
            patience = awareness.patience(settings.busy_silence)
            if waited >= patience and name not in self._failures:
                self._failed(name, look=True)
                self._changed()
            if kept_waiting >= patience:
                # The dial goes on, so a peer that was only paused is back the moment it resumes.
                dial.error = Unavailable(_SILENT)
                dial.settled.set()
                self._suspect(name)
                dial.settled, dial.awaited, kept_waiting = trio.Event(), False, 0.0
        # Nobody is waiting, and the peer may be merely slow to start, so this makes no suspect.
        dial.error = Unavailable(_SILENT)
        dial.scope.cancel()

    def _failed(self, name: str, *, look: bool) -> None:
        settings, now = self._context.settings, trio.current_time()
        last = self._failures.get(name)
        if name in self._links.current or (last and now < last.at + last.wait):
            return
        wait = min(2 * last.wait, settings.retry_max) if last else settings.retry_min
        self._failures[name] = _Failure(now, wait)
        if look:
            self.look_for(name)

    def look_for(self, name: str) -> None:
        if self._directory and self.nursery and name not in self._looking:
            self._looking.add(name)
            self.nursery.start_soon(self._look_up, self._directory, name)

    async def _look_up(self, directory: Directory, name: str) -> None:
        known = self._peers.location(name)
        try:
            record = await directory.find(name, known.sequence if known else 0)
        finally:
            self._looking.discard(name)
        if record:
            self._peers.locate(name, Location(record.sequence, record.address))
        self._changed()

    def _suspect(self, name: str) -> None:
        if self.nursery and name not in self.suspects and name not in self._links.current:
            self._context.log.warning("member does not answer", peer=name)
            scope = self.suspects[name] = trio.CancelScope()
            self.nursery.start_soon(self._probe, name, scope)

    async def _probe(self, name: str, scope: trio.CancelScope) -> None:
        settings = self._context.settings
        wait = settings.probe_interval
        with scope:
            while name in self._peers.roster.members:
                await trio.sleep(wait)
                self._start(name, look=True)
                wait = max(wait, min(1.5 * wait, settings.retry_max))
            self._clear(name)

    def _clear(self, name: str) -> None:
        if scope := self.suspects.pop(name, None):
            scope.cancel()
            self._context.log.info("member is no longer suspected", peer=name)

    def _opened(self, link: Link) -> None:
        self._clear(link.peer)
        self._failures.pop(link.peer, None)
        if dial := self._dials.get(link.peer):
            # The peer dialled us first, so callers need not wait for our own attempt.
            dial.settled.set()
            dial.settled, dial.error, dial.awaited = trio.Event(), None, False
        self._changed()

    def _closed(self, link: Link) -> None:
        if link.went_silent:
            self._suspect(link.peer)
        elif trio.current_time() - link.opened < self._context.settings.retry_max:
            # Without this, a peer that accepts links and drops them would be dialled in a spin.
            self._failed(link.peer, look=False)
        self._changed()

    def _arrived(self, name: str) -> None:
        self._clear(name)
        self._failures.pop(name, None)
        dial, location = self._dials.get(name), self._peers.location(name)
        if dial and location and dial.address != location.address:
            dial.error = None
            dial.scope.cancel()
        self._changed()

    def _changed(self) -> None:
        for listener in self.on_change:
            listener()
