"""Signing and sealing with a node's Ed25519 key. Every use names its purpose."""

import hashlib
from typing import Annotated, TypeVar

import msgspec
from nacl.exceptions import CryptoError
from nacl.public import Box
from nacl.secret import SecretBox
from nacl.signing import SigningKey, VerifyKey

from overlayd.errors import Malformed, Refused
from overlayd.wire import codec, schema

T = TypeVar("T")

FORMAT = 1
NONCE_SIZE = SecretBox.NONCE_SIZE

Key = Annotated[bytes, msgspec.Meta(min_length=32, max_length=32)]


class Signed(schema.Message, frozen=True):
    """An encoded message with its signature, kept as bytes so that relays need not re-encode."""

    body: bytes
    signature: Annotated[bytes, msgspec.Meta(min_length=64, max_length=64)]


class NodeKey:
    """A private key, made from 32 random bytes."""

    def __init__(self, seed: bytes) -> None:
        self.seed = seed
        self._signing = SigningKey(seed)
        self.public = bytes(self._signing.verify_key)
        self._shared: dict[bytes, bytes] = {}
        self._boxes: dict[tuple[bytes, bytes], SecretBox] = {}

    def derive(self, purpose: bytes) -> bytes:
        return hashlib.blake2b(_label(purpose), key=self.seed, digest_size=32).digest()

    def sign(self, purpose: bytes, data: bytes) -> bytes:
        return self._signing.sign(_label(purpose) + data).signature

    def sign_message(self, purpose: bytes, message: schema.Message) -> Signed:
        body = schema.dump(message)
        return Signed(body, self.sign(purpose, body))

    def seal(self, to: bytes, purpose: bytes, data: bytes, nonce: bytes) -> bytes:
        return bytes(self._box(to, self.public + to, purpose).encrypt(data, nonce))

    def unseal(self, sender: bytes, purpose: bytes, box: bytes) -> bytes:
        if len(box) < NONCE_SIZE + SecretBox.MACBYTES:
            raise Malformed("a sealed message is too short")
        try:
            return self._box(sender, sender + self.public, purpose).decrypt(box)
        except CryptoError:
            raise Refused("a sealed message was altered, or is not from its sender") from None

    def _box(self, peer: bytes, direction: bytes, purpose: bytes) -> SecretBox:
        if (box := self._boxes.get((direction, purpose))) is not None:
            return box
        # A Box's key is the same both ways, so by itself it would let a relay reflect a message.
        shared = self._shared.get(peer)
        if shared is None:
            try:
                theirs = VerifyKey(peer).to_curve25519_public_key()
                shared = Box(self._signing.to_curve25519_private_key(), theirs).shared_key()
            except CryptoError:
                raise Malformed("a member's key is not a valid Ed25519 key") from None
            self._shared[peer] = shared
        context = _label(purpose) + direction
        box = SecretBox(hashlib.blake2b(context, key=shared, digest_size=32).digest())
        self._boxes[direction, purpose] = box
        return box


def verify(key: bytes, purpose: bytes, data: bytes, signature: bytes) -> None:
    if len(signature) != 64:
        raise Malformed("a signature must be 64 bytes long")
    try:
        VerifyKey(key).verify(_label(purpose) + data, signature)
    except CryptoError:
        raise Refused("a signature does not match its signer's key") from None


def node_id(key: bytes) -> bytes:
    """160 bits, the width of Kademlia's id space."""
    return hashlib.sha256(key).digest()[:20]


def load_versioned(data: bytes, kind: type[T], what: str) -> T:
    """Decode a message that has a `format` field, which is judged before its other fields."""
    value = codec.decode(data)
    found = value.get("format") if isinstance(value, dict) else None
    if isinstance(found, int) and found > FORMAT:
        raise Malformed(
            f"{what} has format {found}, and this release reads format {FORMAT}. Upgrade overlayd."
        )
    return schema.check(value, kind)


def _label(purpose: bytes) -> bytes:
    return b"overlayd/1" + len(purpose).to_bytes(2) + purpose
