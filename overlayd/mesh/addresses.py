"""HOST:PORT addresses, as operators write them and as records carry them."""

import ipaddress
import re
from typing import Annotated

import msgspec

from overlayd.errors import BadInput

_PATTERN = r"\A(?:\[([0-9A-Fa-f:.]{2,45})\]|([A-Za-z0-9_.-]{1,253})):([0-9]{1,5})\Z"

Address = Annotated[str, msgspec.Meta(pattern=_PATTERN)]


def split(address: str) -> tuple[str, int]:
    try:
        match = re.match(_PATTERN, address)
        if match is None or not 0 < int(match[3]) < 65536:
            raise ValueError
        host = str(ipaddress.IPv6Address(match[1])) if match[1] else match[2]
        host.encode("idna")
    except ValueError:
        raise BadInput(
            f"{address[:100]!r} is not a usable address. "
            "Write HOST:PORT, such as search.example:7400 or [2001:db8::1]:7400."
        ) from None
    return host, int(match[3])


def dialable(address: str) -> str:
    """The address, if other nodes could dial it."""
    if split(address)[0] in ("0.0.0.0", "::"):
        raise BadInput(
            f"Other nodes cannot dial {address}. Set `advertise` to the HOST:PORT "
            "at which they reach this node."
        )
    return address
