"""`overlayd run`, as far as it must be settled before the daemon's modules are loaded."""

import sys
from argparse import Namespace


def run(options: Namespace) -> None:
    # structlog and httpx import this wherever it is installed. That costs 7 MB, for nothing here.
    sys.modules.setdefault("rich", None)  # type: ignore[arg-type]
    from overlayd.cli import daemon

    daemon.run(options)
