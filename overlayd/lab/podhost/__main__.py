"""`python -m overlayd.lab.podhost CONFIG.json`: prints each server's URL once all listen."""

import signal
import sys
from pathlib import Path

import trio

from overlayd.errors import BadInput, OverlaydError
from overlayd.files import allow_open_files
from overlayd.lab.podhost.config import HostConfig, read_config
from overlayd.lab.podhost.host import MAX_CONNECTIONS, serve


async def _run(config: HostConfig) -> None:
    with trio.open_signal_receiver(signal.SIGTERM, signal.SIGINT) as signals:
        async with trio.open_nursery() as nursery:
            sites = await nursery.start(serve, config)
            print(*(site.url for site in sites), sep="\n", flush=True)
            await anext(signals)
            nursery.cancel_scope.cancel()


def main(arguments: list[str]) -> int:
    status = 0
    try:
        if len(arguments) != 1 or arguments[0].startswith("-"):
            raise BadInput("Usage: python -m overlayd.lab.podhost CONFIG.json")
        config = read_config(Path(arguments[0]))
        allow_open_files(2 * MAX_CONNECTIONS + len(config.servers))
        trio.run(_run, config)
    except* OverlaydError as errors:
        print(errors.exceptions[0], file=sys.stderr)
        status = 2 if isinstance(errors.exceptions[0], BadInput) else 1
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
