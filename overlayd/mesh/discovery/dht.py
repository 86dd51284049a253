"""The DHT as Trio sees it. kademlia needs asyncio, which runs on a thread of its own."""

import asyncio
import contextlib
import socket
from collections.abc import Callable

import trio

from overlayd.env import Env
from overlayd.mesh.discovery.dht_node import DhtNode
from overlayd.mesh.discovery.peers import Location
from overlayd.mesh.discovery.records import AddressRecord
from overlayd.mesh.membership.identity import Membership
from overlayd.mesh.membership.roster import Roster
from overlayd.mesh.settings import MeshSettings
from overlayd.mesh.transport import tls


class Dht:
    """The Directory of a real node, which finds a member that has moved.

    After construction, the DhtNode is touched only on its own thread.
    """

    def __init__(self, membership: Membership, settings: MeshSettings, env: Env) -> None:
        self._listen = settings.listen
        self._node = DhtNode(membership, settings.dht_timeout, env)
        self._loop: asyncio.AbstractEventLoop | None = None

    async def run(self, *, task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED) -> None:
        with await tls.bind(self._listen, socket.SOCK_DGRAM) as bound:
            loop = self._loop = asyncio.new_event_loop()
            main = loop.create_task(self._node.run(bound))
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._host, loop, main)
                try:
                    task_status.started()
                    await trio.sleep_forever()
                finally:
                    self._post(main.cancel)
                    self._loop = None

    def set_roster(self, roster: Roster) -> None:
        self._post(lambda: self._node.set_roster(roster))

    def hint(self, name: str, address: str, sequence: int) -> None:
        self._post(lambda: self._node.hint(name, Location(sequence, address)))

    def announce(self, record: AddressRecord) -> None:
        self._post(lambda: self._node.announce(record))

    async def find(self, name: str, after: int) -> AddressRecord | None:
        if self._loop is None:
            await trio.lowlevel.checkpoint()
            return None
        done, token = trio.Event(), trio.lowlevel.current_trio_token()
        future = asyncio.run_coroutine_threadsafe(self._node.find(name, after), self._loop)
        future.add_done_callback(lambda _: token.run_sync_soon(done.set))
        try:
            await done.wait()
        finally:
            with contextlib.suppress(RuntimeError):  # The loop has closed.
                future.cancel()
        return None if future.cancelled() else future.result()

    def _post(self, work: Callable[[], object]) -> None:
        if self._loop and not self._loop.is_closed():
            self._loop.call_soon_threadsafe(work)

    @staticmethod
    async def _host(loop: asyncio.AbstractEventLoop, main: asyncio.Task[None]) -> None:
        def drive() -> None:
            try:
                with contextlib.suppress(asyncio.CancelledError):
                    loop.run_until_complete(main)
            finally:
                while tasks := asyncio.all_tasks(loop):
                    for task in tasks:
                        task.cancel()
                    loop.run_until_complete(asyncio.wait(tasks))
                loop.close()

        # Shielded so that the thread always starts, and so always closes the loop. It has its
        # own limiter because it would hold one of Trio's shared tokens for ever.
        with trio.CancelScope(shield=True):
            await trio.to_thread.run_sync(drive, thread_name="dht", limiter=trio.CapacityLimiter(1))
