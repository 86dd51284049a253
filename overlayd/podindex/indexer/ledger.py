"""Reading and keeping a ledger: an index's record of its documents, and of who could read each."""

import hashlib
from functools import partial

from overlayd.env import Env
from overlayd.podindex import format
from overlayd.podindex.format import Ledger, Manifest
from overlayd.podindex.store import Store, read_file
from overlayd.wire import paths, schema

# A ledger up to this size, that of about 70 documents, is kept in the manifest. That saves a PUT.
INLINE_LEDGER_BYTES = 4096
_DIGEST_BYTES = 8


async def read_ledger(store: Store, manifest: Manifest, env: Env) -> Ledger:
    if isinstance(manifest.ledger, Ledger):
        return manifest.ledger
    return await env.offload(partial(format.load, await read_file(store, manifest.ledger), Ledger))


def keep_ledger(ledger: Ledger, files: dict[str, bytes]) -> str | Ledger:
    """What the manifest holds of it. A large one is added to `files`."""
    if len(schema.dump(ledger)) <= INLINE_LEDGER_BYTES:
        return ledger
    content = format.dump(ledger)
    files[name := format.file_name(content)] = content
    return name


def readers_digest(audiences: frozenset[str]) -> bytes:
    return hashlib.sha256("\n".join(sorted(audiences)).encode()).digest()[:_DIGEST_BYTES]


def readers_digests(ledger: Ledger) -> dict[str, bytes]:
    """By path, in the ledger's order. One that the ledger lacks is zeros, which match nothing."""
    digests = ledger.readers.ljust(ledger.count * _DIGEST_BYTES, b"\0")
    return {
        path: digests[at * _DIGEST_BYTES : (at + 1) * _DIGEST_BYTES]
        for at, path in enumerate(paths.split_lines(ledger.paths, ledger.count))
    }
