"""The one string that a new operator needs in order to join."""

import base64
import binascii
import hashlib
import re
from dataclasses import dataclass, field

from overlayd.errors import BadInput
from overlayd.mesh import addresses

SECRET_SIZE = 16
# Over twice the longest invitation, to allow for the white space that mail adds.
MAX_INVITATION_LENGTH = 2000

_VERSION = 1
_CHECKSUM_SIZE = 4


@dataclass(frozen=True)
class Invitation:
    """Where the founder is, how to recognise it, and a secret that admits one node."""

    address: str
    # SHA-256 of the authority's certificate.
    fingerprint: bytes
    secret: bytes = field(repr=False)

    def encode(self) -> str:
        payload = self.fingerprint + self.secret + self.address.encode()
        text = base64.b32encode(payload + _checksum(payload)).decode()
        return f"overlayd{_VERSION}-{text.rstrip('=').lower()}"

    @classmethod
    def decode(cls, text: str) -> "Invitation":
        """Case, line breaks and enclosing quotes do not matter."""
        tidy = "".join(text[:MAX_INVITATION_LENGTH].split()).strip("\"'`<>\ufeff").lower()
        match = re.fullmatch(r"overlayd([0-9]{1,4})-(.*)", tidy)
        if match is None:
            raise BadInput(
                "That is not an invitation. One begins with `overlayd1-`; "
                "the founder's operator makes it with `overlayd invite`."
            )
        if int(match[1]) > _VERSION:
            raise BadInput("This invitation was made by a later release. Upgrade overlayd.")
        try:
            raw = base64.b32decode(match[2].upper() + "=" * (-len(match[2]) % 8))
            payload, start = raw[:-_CHECKSUM_SIZE], 32 + SECRET_SIZE
            if raw[-_CHECKSUM_SIZE:] != _checksum(payload):
                raise ValueError
            address = addresses.dialable(payload[start:].decode())
        except (ValueError, binascii.Error, BadInput):
            raise BadInput(
                "The invitation is damaged: part of it is missing or changed. Copy it again, whole."
            ) from None
        return cls(address, payload[:32], payload[32:start])


def _checksum(payload: bytes) -> bytes:
    return hashlib.sha256(payload).digest()[:_CHECKSUM_SIZE]
