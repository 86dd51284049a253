"""`overlayd run`."""

import gc
import os
import signal
import sys
from argparse import Namespace

import structlog
import trio

from overlayd.client.folder import node_folder
from overlayd.env import Env
from overlayd.files import allow_open_files
from overlayd.node.config import load_config
from overlayd.node.lock import sole_daemon
from overlayd.node.logs import configure_logging
from overlayd.node.node import Node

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

    async def serve() -> None:
        with trio.open_signal_receiver(signal.SIGTERM, signal.SIGINT) as signals:
            async with trio.open_nursery() as nursery:
                await nursery.start(Node(folder, config, Env()).run)
                gc.freeze()  # Modules never die, so collections need not visit them.
                await anext(signals)
                nursery.cancel_scope.cancel()
        log.info("stopped")

    with sole_daemon(folder):
        trio.run(serve)
