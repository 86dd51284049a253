"""A reader who signs in, and searches over HTTP with a DPoP proof on each request."""

import json
import time
from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager
from typing import Any

from overlayd import Answer
from overlayd.client.protocol import MAX_REPLY_BYTES
from overlayd.solid.http.client import SolidClient
from overlayd.solid.http.transport import Connection, Network
from overlayd.solid.identity.credentials import Credentials
from overlayd.wire.request import signed_path


class SignedReader:
    def __init__(self, signer: SolidClient, connection: Connection, node: str, entry: str) -> None:
        self._signer = signer
        self._connection = connection
        self._node = node
        self._entry = entry

    async def search(self, **fields: Any) -> tuple[float, Answer]:
        """Timed from before the proof is signed until the answer has been parsed."""
        start = time.perf_counter()
        body = json.dumps({**fields, "entry": self._entry}).encode()
        url = self._node + signed_path(body)
        headers = {"content-type": "application/json"}
        headers |= await self._signer.auth_headers("POST", url)
        reply = await self._connection.exchange("POST", url, headers, body, MAX_REPLY_BYTES)
        if reply.status != 200:
            raise SystemExit(f"A search was refused: {reply.content[:300]!r}")
        answer = Answer.from_dict(json.loads(reply.content))
        return 1000 * (time.perf_counter() - start), answer


@asynccontextmanager
async def signed_in(credentials: Credentials, node: str) -> AsyncIterator[SignedReader]:
    """The reader has a token and an open connection, but no node has heard of them yet."""
    async with SolidClient(credentials) as signer, aclosing(Connection(Network())) as connection:
        await signer.sign_in()
        about = await connection.exchange("GET", node + "v1/node", {}, None, MAX_REPLY_BYTES)
        yield SignedReader(signer, connection, node, json.loads(about.content)["id"])
