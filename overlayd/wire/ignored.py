"""A request may hold fields that this release does not know. Its reply then lists them."""

from collections.abc import Collection, Iterable

# Enough to show a mistake, and few enough that a reply cannot be made large with them.
MAX_IGNORED, MAX_NAME_LENGTH = 32, 64


def with_ignored(reply: object, fields: Iterable[object], known: Collection[str]) -> object:
    unknown = sorted(str(name)[:MAX_NAME_LENGTH] for name in fields if name not in known)
    if unknown and isinstance(reply, dict):
        return reply | {"ignored": unknown[:MAX_IGNORED]}
    return reply
