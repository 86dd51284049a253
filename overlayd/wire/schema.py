"""Typed messages: frozen structs that are checked as they are decoded."""

from typing import Annotated, Any, TypeVar

import msgspec

from overlayd.errors import Malformed
from overlayd.wire import codec

T = TypeVar("T")

NAME_PATTERN = r"\A[A-Za-z0-9][A-Za-z0-9._-]{0,62}\Z"

NodeName = Annotated[str, msgspec.Meta(pattern=NAME_PATTERN)]
Url = Annotated[str, msgspec.Meta(max_length=2048)]
Count = Annotated[int, msgspec.Meta(ge=0, lt=2**53)]
# The bounds also keep out NaN and the infinities.
Real = Annotated[float, msgspec.Meta(ge=-1e300, le=1e300)]
Seconds = Annotated[float, msgspec.Meta(ge=0, le=1e12)]


class Message(msgspec.Struct, frozen=True, omit_defaults=True):
    """A CBOR map. Fields at their default are left out; unknown fields are ignored."""


def plain(message: object) -> Any:
    """A message as the dictionaries and lists that the codec encodes."""
    return msgspec.to_builtins(message, builtin_types=(bytes,))


def check(value: object, kind: type[T]) -> T:
    """A decoded value as a message of the given kind."""
    try:
        return msgspec.convert(value, kind, builtin_types=(bytes,))
    except msgspec.ValidationError as error:
        raise Malformed(f"not a valid {kind.__name__}: {str(error)[:200]}") from None


def dump(message: object) -> bytes:
    return codec.encode(plain(message))


def load(data: bytes, kind: type[T]) -> T:
    return check(codec.decode(data), kind)
