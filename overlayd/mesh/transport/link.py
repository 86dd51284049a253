"""One open link: calls multiplexed both ways, notices, and the watch for silence."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from typing import Final

import trio

from overlayd import errors
from overlayd.errors import BadInput, Malformed, OverlaydError, Overloaded, Unavailable
from overlayd.mesh.transport.calls import PendingCall, Reply
from overlayd.mesh.transport.context import LinkContext
from overlayd.mesh.transport.tls_stream import TlsStream
from overlayd.mesh.waiting import AutoResetEvent
from overlayd.solid.http import response
from overlayd.wire import codec

# A reply may hold every hit of a subtree.
MAX_REPLY_BYTES = 64 * 2**20
# The largest request or notice is a roster.
MAX_REQUEST_BYTES = 4 * 2**20
# Sixteen times what 64 busy clients put on one link.
MAX_CALLS = 1024
# The requests that one peer has in progress here, which their handlers keep in memory.
MAX_SERVING_BYTES = 32 * 2**20
# Room for the largest reply behind a backlog. Past this, calls and replies get Overloaded.
MAX_UNSENT_BYTES = 96 * 2**20
# Small frames may go this far beyond. A peer that still does not read loses the link.
_UNSENT_SLACK = 8 * 2**20
# Large writes are encrypted piece by piece, so that other tasks run in between.
_CHUNK = 256 * 2**10
_MAX_MESSAGE_LENGTH = 1000


class Kind:
    """The first element of a frame."""

    CALL: Final = 0
    REPLY: Final = 1
    ERROR: Final = 2
    CANCEL: Final = 3
    PING: Final = 4
    PONG: Final = 5
    NOTICE: Final = 6
    RETIRE: Final = 7


class Link:
    """A connection to one member, on which either end makes calls and sends notices.

    `on_change` is called when the link retires, closes or has measured a round trip.
    """

    def __init__(
        self,
        context: LinkContext,
        stream: trio.abc.Stream,
        buffer: codec.FrameBuffer,
        *,
        peer: str,
        key: bytes,
        epoch: bytes,
        dialled: bool,
        accepts: bool,
        roster_version: int,
        round_trip: float | None,
        on_change: Callable[["Link"], None],
        notices: Mapping[str, Callable[["Link", object], None]],
    ) -> None:
        self.peer = peer
        self.key = key
        self.epoch = epoch
        self.dialled = dialled
        # Whether the peer would have this node as a neighbour, and whether it asks to.
        self.accepts = accepts
        self.wanted_there = False
        self.neighbour = False
        self.roster_version = roster_version
        self.opened = trio.current_time()
        self.retired = False
        self.closed: str | None = None
        self.went_silent = False

        self._context = context
        self._stream = stream
        self._buffer = buffer
        self._on_change = on_change
        self._notices = notices
        self._scope = trio.CancelScope()
        self._outbox = bytearray()
        self._unsent = 0
        self._writable = AutoResetEvent()
        # A cancelled call stays here until the peer answers it, so both ends count alike.
        self._calls: dict[int, PendingCall] = {}
        self._next_call = 0
        self._serving: dict[int, trio.CancelScope] = {}
        self._serving_bytes = 0
        self._drained_here = self._drained_there = False
        self._ending: str | None = None
        self._heard = self._spoke = self._used = self._busy_since = self.opened
        self._timer = trio.CancelScope()
        self._doubted = -math.inf
        self._ping = (0, self.opened)
        self._trips = deque([] if round_trip is None else [round_trip], maxlen=8)

    @property
    def round_trip(self) -> float:
        return min(self._trips, default=0.0)

    @property
    def measured(self) -> bool:
        return bool(self._trips)

    @property
    def _heartbeat(self) -> float:
        settings, closely = self._context.settings, self.neighbour or self._heard <= self._doubted
        # The listener waits a little longer, so that an idle link wakes only the dialler's timer.
        seconds = settings.heartbeat if closely else settings.spare_heartbeat
        return seconds * (1 if self.dialled else 1.2)

    def doubt(self) -> None:
        """Watch it as closely as a neighbour's link, at least until the peer is next heard."""
        self._doubted = now = trio.current_time()
        self._timer.deadline = min(self._timer.deadline, max(now, self._heard + self._heartbeat))

    async def run(self) -> None:
        try:
            with self._scope:
                async with trio.open_nursery() as nursery:
                    nursery.start_soon(self._write)
                    nursery.start_soon(self._watch)
                    await self._read(nursery)
        finally:
            self.close("this node is stopping")

    def start_call(self, op: str, body: object) -> PendingCall:
        if self.closed:
            raise Unavailable(self.closed)
        number = self._next_call
        frame = codec.frame((Kind.CALL, number, op, body))
        if len(frame) > MAX_REQUEST_BYTES:
            raise BadInput(f"a request between nodes may be at most {MAX_REQUEST_BYTES:,} bytes")
        if len(self._calls) >= MAX_CALLS or self._unsent + len(frame) > MAX_UNSENT_BYTES:
            raise Overloaded(f"too many calls to {self.peer} are in progress")
        self._next_call += 1
        self._used = now = trio.current_time()
        if not self._calls:
            self._busy_since = now
            due = now + self._context.settings.ping_interval
            if due < self._timer.deadline:
                self._timer.deadline = due
        call = PendingCall(len(frame), lambda: self._send(codec.frame((Kind.CANCEL, number))))
        self._calls[number] = call
        self._send(frame)
        call.queued = bool(self._unsent)
        return call

    def notify(self, topic: str, body: object) -> None:
        self._send(codec.frame((Kind.NOTICE, topic, body)))

    def retire(self) -> None:
        """Start no more calls. The link closes once neither end has any outstanding."""
        if not self.retired:
            self.retired = True
            self._on_change(self)
        self._drain()

    def end(self, reason: str) -> None:
        """Stop listening now, and close as soon as what is queued has been sent."""
        self._ending = reason
        self._scope.deadline = trio.current_time() + self._context.settings.busy_silence
        self._abandon(reason)
        self._writable.set()

    def close(self, reason: str) -> None:
        self._scope.cancel()
        self._abandon(reason)

    def _abandon(self, reason: str) -> None:
        if self.closed:
            return
        self.closed = reason
        for call in self._calls.values():
            call.finish(Unavailable(reason), trio.current_time())
        self._calls.clear()
        for scope in self._serving.values():
            scope.cancel()
        self._on_change(self)

    def _send(self, frame: bytes) -> None:
        if self.closed:
            return
        if self._unsent > MAX_UNSENT_BYTES + _UNSENT_SLACK:
            self.close("it does not read what it is sent")
            return
        self._context.traffic.frames_sent += 1
        self._context.traffic.bytes_sent += len(frame)
        # On a busy link, frames gather for the writer and share a system call.
        quiet = not self._unsent and len(self._calls) + len(self._serving) <= 1
        if quiet and isinstance(self._stream, TlsStream):
            frame = frame[self._stream.send_now(frame) :]
            if not frame:
                self._spoke = trio.current_time()
                return
        self._outbox += frame
        self._unsent += len(frame)
        self._writable.set()

    async def _write(self) -> None:
        try:
            while True:
                await self._writable.wait()
                while self._outbox:
                    batch, self._outbox = self._outbox, bytearray()
                    for start in range(0, len(batch), _CHUNK):
                        chunk = batch if len(batch) <= _CHUNK else batch[start : start + _CHUNK]
                        await self._stream.send_all(chunk)
                        self._unsent -= len(chunk)
                    del batch, chunk
                self._spoke = trio.current_time()
                self._writable.clear()
                if self._ending:
                    self.close(self._ending)
        except (trio.BrokenResourceError, trio.ClosedResourceError):
            self.close("the connection was lost")

    async def _read(self, nursery: trio.Nursery) -> None:
        buffer, traffic = self._buffer, self._context.traffic
        try:
            while not self.closed:
                # Only a reply may be large, so a peer that owes us none cannot fill our memory.
                buffer.limit = MAX_REPLY_BYTES if self._calls else MAX_REQUEST_BYTES
                payload = buffer.next()
                if payload is not None:
                    traffic.frames_received += 1
                    traffic.bytes_received += len(payload) + 4
                    self._receive(codec.decode(payload), len(payload) + 4, nursery)
                    continue
                if len(buffer) and self._heard - self._spoke > self._context.settings.ping_interval:
                    # The peer's pings are stuck behind the long frame that it is sending.
                    self._send(codec.frame((Kind.PONG, 0)))
                data = await self._stream.receive_some(65536)
                if not data:
                    self.close("it closed the connection")
                self._heard = trio.current_time()
                buffer.feed(data)
        except (trio.BrokenResourceError, trio.ClosedResourceError):
            self.close("the connection was lost")
        except OverlaydError as error:
            self._context.log.warning("bad frame", peer=self.peer, reason=str(error))
            self.close("it sent a bad frame")

    def _receive(self, frame: object, size: int, nursery: trio.Nursery) -> None:
        match frame:
            case [Kind.REPLY, int(number), body, *_]:
                self._finish(number, body, None, size)
            case _ if size > MAX_REQUEST_BYTES:
                raise Malformed("only a reply may be so large")
            case [Kind.CALL, int(number), str(op), body, *_] if number not in self._serving:
                self._used = self._heard
                if len(self._serving) >= MAX_CALLS or self._serving_bytes > MAX_SERVING_BYTES:
                    self._send(_error_frame(number, Overloaded("too many calls are in progress")))
                    return
                scope = self._serving[number] = trio.CancelScope()
                self._serving_bytes += size
                nursery.start_soon(self._serve, scope, number, op, body, size, name="mesh call")
            case [Kind.ERROR, int(number), str(code), str(message), *_]:
                self._finish(number, None, errors.from_code(code, printable(message)), size)
            case [Kind.CANCEL, int(number), *_]:
                if number in self._serving:
                    self._serving[number].cancel()
            case [Kind.PING, int(number), *_]:
                if not (self._calls or self.dialled):
                    self._timer.deadline = self._heard + self._heartbeat
                self._send(codec.frame((Kind.PONG, number)))
            case [Kind.PONG, int(number), *_]:
                if number and number == self._ping[0]:
                    self._trips.append(self._heard - self._ping[1])
                    self._on_change(self)
            case [Kind.NOTICE, str(topic), body, *_]:
                if listener := self._notices.get(topic):
                    listener(self, body)
            case [Kind.RETIRE, *_]:
                self._drained_there = True
                self.retire()
            case [int(kind), *_] if kind > Kind.RETIRE:
                pass  # From a later release.
            case _:
                raise Malformed("not a link frame")

    def _finish(self, number: int, body: object, error: OverlaydError | None, size: int) -> None:
        call = self._calls.pop(number, None)
        if call is None:
            raise Malformed("a reply answers no call")
        call.finish(error or Reply(body, call.sent, size), self._heard)
        if self.retired:
            self._drain()

    async def _serve(
        self, scope: trio.CancelScope, number: int, op: str, body: object, size: int
    ) -> None:
        frame = None
        try:
            with scope:
                result = await self._context.handle(self.peer, op, body)
                frame = codec.frame((Kind.REPLY, number, result))
                if len(frame) > MAX_REPLY_BYTES:
                    raise OverlaydError(f"its reply is over the limit of {MAX_REPLY_BYTES:,} bytes")
                if self._unsent + len(frame) > MAX_UNSENT_BYTES:
                    raise Overloaded("too many replies are waiting to be sent")
        except Exception as error:
            frame = _error_frame(number, self._context.blame(op, error))
        finally:
            del self._serving[number]
            self._serving_bytes -= size
        self._send(frame or _error_frame(number, errors.Cancelled("the call was cancelled")))

    def _drain(self) -> None:
        # Each end speaks only when it has all its replies, so closing cannot lose one.
        if self._calls or self.closed:
            return
        if not self._drained_here:
            self._drained_here = True
            self._send(codec.frame((Kind.RETIRE,)))
        if self._drained_there:
            self.end("the link was retired")

    async def _watch(self) -> None:
        settings = self._context.settings
        if not self._trips:
            self._send_ping()
        while True:
            now = trio.current_time()
            if self._calls:
                due = max(self._heard, self._busy_since) + settings.ping_interval
            else:
                due = self._heard + self._heartbeat
                if not (self.neighbour or self._serving) and now > self._used + settings.idle_close:
                    self.retire()
            if now < due:
                with trio.CancelScope(deadline=due) as self._timer:
                    await trio.sleep_forever()
                self._context.awareness.woke(self._timer.deadline)
            elif not await self._answers_pings():
                self.went_silent = True
                self.close("it stopped answering")
                return

    async def _answers_pings(self) -> bool:
        # Pings are counted, not seconds, so a stall of our own is never held against the peer.
        settings, awareness = self._context.settings, self._context.awareness
        heard = self._heard
        waited, kept_waiting = 0.0, settings.ping_interval if self._calls else 0.0
        while self._heard == heard:
            if kept_waiting >= awareness.patience(settings.busy_silence):
                return False
            if waited >= awareness.patience(settings.idle_silence):
                return False
            self._send_ping()
            await awareness.sleep(settings.ping_interval)
            waited += settings.ping_interval
            kept_waiting += settings.ping_interval if self._calls else 0.0
        return True

    def _send_ping(self) -> None:
        self._ping = (self._ping[0] + 1, trio.current_time())
        self._send(codec.frame((Kind.PING, self._ping[0])))


def printable(message: str) -> str:
    """A peer's words, made safe for a terminal or a log."""
    return response.printable(message, _MAX_MESSAGE_LENGTH)


def _error_frame(number: int, error: OverlaydError) -> bytes:
    return codec.frame((Kind.ERROR, number, error.code, printable(str(error))))
