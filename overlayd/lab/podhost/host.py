"""Serving many data folders, each on its own loopback port, from one Trio task."""

import errno
from collections.abc import Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from functools import partial

import trio

from overlayd.env import Env
from overlayd.errors import BadInput, Unavailable
from overlayd.lab.podhost.config import HostConfig
from overlayd.lab.podhost.http import Connection, HttpError
from overlayd.lab.podhost.site import Site
from overlayd.lab.podhost.web import Web

# For the whole process. Fifty daemons that each read and write on eight connections need 800.
MAX_CONNECTIONS = 2048


async def serve(
    config: HostConfig,
    env: Env | None = None,
    *,
    task_status: trio.TaskStatus[Sequence[Site]] = trio.TASK_STATUS_IGNORED,
) -> None:
    """Run until cancelled. `nursery.start` returns a site for each server, once all listen."""
    env = env or Env()
    web = Web(env)
    slots = trio.CapacityLimiter(MAX_CONNECTIONS)
    async with AsyncExitStack() as stack:
        sites: list[tuple[Site, trio.SocketListener]] = []
        for server in config.servers:
            listener = await stack.enter_async_context(await _listen(server.port))
            port = listener.socket.getsockname()[1]
            site = Site(replace(server, port=port), config, web, env)
            web.add(site.url, site.get_public)
            sites.append((site, listener))
        async with trio.open_nursery() as nursery:
            for site, listener in sites:
                nursery.start_soon(trio.serve_listeners, partial(_accept, site, slots), [listener])
            task_status.started([site for site, _ in sites])


async def _listen(port: int) -> trio.SocketListener:
    try:
        (listener,) = await trio.open_tcp_listeners(port, host="127.0.0.1")
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise BadInput(
                f"Port {port} is in use. Stop the program that holds it, or choose another port."
            ) from None
        raise Unavailable(f"Cannot listen on port {port}: {error.strerror}.") from None
    return listener


async def _accept(site: Site, slots: trio.CapacityLimiter, stream: trio.SocketStream) -> None:
    try:
        slots.acquire_nowait()
    except trio.WouldBlock:
        full = HttpError(503, "The pod host has too many connections.", {"Retry-After": "1"})
        await Connection(stream).refuse(full.response)
        return
    try:
        await Connection(stream).serve(site.handle)
    finally:
        slots.release()
