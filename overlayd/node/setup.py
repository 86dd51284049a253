"""Writing a new node's configuration, and choosing its ports."""

import random
import socket
from collections.abc import Mapping
from pathlib import Path

from overlayd.errors import Unavailable
from overlayd.files import write_atomically
from overlayd.node.config import FILE_NAME, VERSION, Config, parse_config

Sections = Mapping[str, Mapping[str, object]]

_HEADER = "# An overlayd node. config/overlayd.toml in overlayd's source explains every key.\n"
# Below the ports that systems give to outgoing connections, which could take one at any time.
_PORTS = range(11_000, 32_000)


def config_text(sections: Sections) -> str:
    """Keys that are None are left out."""
    import tomlkit

    given = {n: {k: v for k, v in keys.items() if v is not None} for n, keys in sections.items()}
    return _HEADER + tomlkit.dumps({"version": VERSION, **{n: k for n, k in given.items() if k}})


def write_config(folder: Path, sections: Sections) -> Config:
    text = config_text(sections)
    config = parse_config(text)
    write_atomically(folder / FILE_NAME, text.encode())
    return config


def is_free(host: str, port: int) -> bool:
    """For both TCP and UDP."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        with (
            socket.create_server((host, port), family=family),
            socket.socket(family, socket.SOCK_DGRAM) as udp,
        ):
            udp.bind((host, port))
    except OSError:
        return False
    return True


def free_ports(count: int) -> list[int]:
    """Loopback ports that are free, and that no other call will give out for a minute."""
    ports: list[int] = []
    for port in random.Random().sample(_PORTS, len(_PORTS)):
        if is_free("127.0.0.1", port) and _reserve(port):
            ports.append(port)
        if len(ports) == count:
            return ports
    raise Unavailable(f"This machine does not have {count} free ports.")


def _reserve(port: int) -> bool:
    """Leave the port in TIME_WAIT, where a server can bind it but this function cannot."""
    try:
        with socket.socket() as listener:
            listener.bind(("127.0.0.1", port))
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.listen()
            with socket.create_connection(("127.0.0.1", port)):
                listener.accept()[0].close()
    except OSError:
        return False
    return True
