"""The daemon's process: its limits, signals and lock."""

import gc
import os
import signal
import sys
from argparse import Namespace
from contextlib import suppress

import structlog
import trio

from overlayd.client.folder import node_folder
from overlayd.env import Env
from overlayd.errors import BadInput
from overlayd.files import allow_open_files
from overlayd.node.config import load_config
from overlayd.node.lock import sole_daemon
from overlayd.node.logs import configure_logging
from overlayd.node.memory import keep_lean
from overlayd.node.node import Node
from overlayd.node.reload import reload
from overlayd.node.service import Manager

log = structlog.get_logger()

# Every limit on connections, added up, with room for files.
_OPEN_FILES = 8192


def run(options: Namespace) -> None:
    folder = node_folder(options.node)
    config = load_config(folder)
    configure_logging(config.log)
    os.umask(0o077)
    allow_open_files(_OPEN_FILES)
    # An indexing thread gives way to a query after this long. Python's 5 ms would add up.
    sys.setswitchinterval(0.0005)

    manager = Manager()

    async def hang_up(node: Node) -> None:
        manager.reloading()
        with suppress(BadInput):  # It has been logged.
            await reload(node)
        manager.ready()

    async def serve() -> None:
        with trio.open_signal_receiver(signal.SIGTERM, signal.SIGINT, signal.SIGHUP) as signals:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(keep_lean)
                await trio.lowlevel.checkpoint()
                node = Node(folder, config, Env())
                await nursery.start(node.run)
                gc.freeze()  # Modules never die, so collections need not visit them.
                manager.ready()
                while await anext(signals) == signal.SIGHUP:
                    nursery.start_soon(hang_up, node)
                manager.stopping()
                nursery.cancel_scope.cancel()
        log.info("stopped")

    with sole_daemon(folder):
        trio.run(serve)
