"""Where a node keeps its files."""

import hashlib
import os
from pathlib import Path

from overlayd.errors import Refused

# The smallest limit on a socket's path, which is macOS's.
_MAX_SOCKET_PATH = 103


def node_folder(given: str | os.PathLike[str] | None = None) -> Path:
    """The folder given, else $OVERLAYD_NODE, else the platform's state folder."""
    if chosen := given or os.environ.get("OVERLAYD_NODE"):
        return Path(chosen).expanduser().resolve()
    import platformdirs

    return platformdirs.user_state_path("overlayd")


def socket_path(folder: Path) -> Path:
    """In the node's folder, unless its path would be too long for a socket."""
    path = folder / "overlayd.sock"
    if len(bytes(path)) <= _MAX_SOCKET_PATH:
        return path
    # Not $TMPDIR, which the daemon and its clients may not agree on.
    shelter = Path(f"/tmp/overlayd-{os.getuid()}")
    shelter.mkdir(mode=0o700, exist_ok=True)
    status = shelter.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise Refused(f"{shelter} is open to others. Remove it, or give the node a shorter path.")
    return shelter / f"{hashlib.sha256(bytes(path)).hexdigest()[:24]}.sock"
