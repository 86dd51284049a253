"""A second process for a backlog of new pods, so that a first run uses two cores.

It starts with the first request and ends soon after the last, which gives back all its memory.
"""

import os
import subprocess
import sys
from dataclasses import dataclass, field

import structlog
import trio
from msgspec import DecodeError, msgpack

import overlayd
from overlayd.node import draft_worker
from overlayd.node.draft_worker import HEADER_BYTES, Setup, frame
from overlayd.podindex.indexer.draft import BATCH_PODS, Draft, Request
from overlayd.solid.layout import Layout

log = structlog.get_logger()

# Longer than a slow Solid server takes to store one batch.
IDLE_SECONDS = 5.0
# The largest batch takes about five seconds.
STUCK_SECONDS = 120.0
# How long a batch that is not full waits for more requests.
_GATHERING = 0.2
# With glibc's defaults, each compressed file would take its buffers from the system anew.
_MALLOC = {"MALLOC_TRIM_THRESHOLD_": str(32 << 20), "MALLOC_MMAP_THRESHOLD_": str(4 << 20)}
_REPLY = msgpack.Decoder(list[Draft | None])


@dataclass(slots=True)
class _Order:
    request: Request
    done: trio.Event = field(default_factory=trio.Event)
    draft: Draft | None = None


class ProcessDrafter:
    """If its process fails, it gives no more drafts, and the node indexes every pod itself."""

    def __init__(self, layout: Layout, term_key: bytes, handle_key: bytes) -> None:
        place = layout.base_url, os.fsencode(layout.root), layout.subdomains
        self._setup = Setup(overlayd.__version__, *place, term_key, handle_key)
        self._orders: list[_Order] = []
        self._ordered = trio.Event()
        self._failed = False
        self.process: trio.Process | None = None

    @property
    def running(self) -> bool:
        return self.process is not None or bool(self._orders)

    async def draft(self, request: Request) -> Draft | None:
        if self._failed:
            return None
        self._orders.append(order := _Order(request))
        if len(self._orders) == 1 or not len(self._orders) % BATCH_PODS:
            self._ordered.set()
        await order.done.wait()
        return order.draft

    async def run(self) -> None:
        try:
            while True:
                await self._wait_for(1)
                await self._run_process()
        except (OSError, EOFError, DecodeError, trio.BrokenResourceError, trio.TooSlowError) as e:
            log.warning(
                "the worker for new pods failed, so they take longer", reason=type(e).__name__
            )
        self._failed = True
        self._finish([None] * len(self._orders))

    async def _run_process(self) -> None:
        self.process = process = await trio.lowlevel.open_process(
            [sys.executable, "-P", "-m", draft_worker.__name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # A traceback could quote a document.
            env=_MALLOC | os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
        assert process.stdin and process.stdout
        try:
            await process.stdin.send_all(frame(self._setup))
            while await self._wait_for(1, IDLE_SECONDS):
                await self._wait_for(BATCH_PODS, _GATHERING)
                with trio.fail_after(STUCK_SECONDS):
                    requests = [order.request for order in self._orders[:BATCH_PODS]]
                    await process.stdin.send_all(frame(requests))
                    size = int.from_bytes(await _exactly(process.stdout, HEADER_BYTES))
                    self._finish(_REPLY.decode(await _exactly(process.stdout, size)))
        finally:
            process.kill()  # It has written nothing, so it has nothing to finish.
            with trio.CancelScope(shield=True):
                await process.stdin.aclose()
                await process.stdout.aclose()
                await process.wait()
            self.process = None

    async def _wait_for(self, orders: int, seconds: float = float("inf")) -> bool:
        with trio.move_on_after(seconds):
            while len(self._orders) < orders:
                self._ordered = trio.Event()
                await self._ordered.wait()
        return len(self._orders) >= orders

    def _finish(self, drafts: list[Draft | None]) -> None:
        for order, draft in zip(self._orders, drafts, strict=False):
            order.draft = draft
            order.done.set()
        del self._orders[: len(drafts)]


async def _exactly(stream: trio.abc.ReceiveStream, size: int) -> bytearray:
    data = bytearray()
    while len(data) < size:
        if not (chunk := await stream.receive_some(min(size - len(data), 1 << 16))):
            raise EOFError
        data += chunk
    return data
