"""The async client."""

import os
from collections.abc import Sequence
from typing import Any, Self, Unpack

import anyio
from anyio.abc import SocketAttribute, UNIXSocketStream

from overlayd.client import protocol
from overlayd.client.protocol import SearchOptions
from overlayd.wire.answer import Answer
from overlayd.wire.codec import FrameBuffer
from overlayd.wire.table import SqlResult, Value


class AsyncClient:
    """As `Client`, for Trio or asyncio. Cancelling a call stops its work on every node."""

    def __init__(self, node: str | os.PathLike[str] | None = None) -> None:
        self._path = protocol.locate(node)
        self._idle: list[UNIXSocketStream] = []

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def aclose(self) -> None:
        while self._idle:
            await _close(self._idle.pop())

    async def search(self, query: str, **options: Unpack[SearchOptions]) -> Answer:
        """A partial answer is returned, not raised: look at `complete`."""
        request = protocol.search_request(query, options)
        return protocol.answer_to(request, await self.request(request))

    async def click(self, answer: Answer, url: str, *, reader: str | None = None) -> bool:
        """Report that the reader opened a hit of an answer that they consented to learning from.

        False if it was reported before, or the answer has been learned from already.
        """
        reply = await self.request(protocol.click_request(answer.ticket, url, reader))
        return bool(reply["counted"])

    async def sql(
        self, statement: str, parameters: Sequence[Value] = (), *, timeout: float | None = None
    ) -> SqlResult:
        """`parameters` fill each `?` in turn. A partial result is returned: look at `complete`."""
        request = protocol.sql_request(statement, parameters, timeout)
        return SqlResult.from_dict(await self.request(request))

    async def status(self) -> dict[str, Any]:
        return dict(await self.request({"op": "status"}))

    async def request(self, fields: dict[str, Any]) -> Any:
        """Send any operation of the socket protocol, and return its `result`."""
        frame = protocol.encode(fields)
        try:
            with anyio.fail_after(protocol.patience(fields)):
                stream = await self._stream()
                try:
                    await stream.send(frame)
                    frames = FrameBuffer(protocol.MAX_REPLY_BYTES)
                    while (payload := frames.next()) is None:
                        frames.feed(await stream.receive(protocol.RECEIVE_BYTES))
                except BaseException:
                    await _close(stream)
                    raise
        except (OSError, anyio.EndOfStream, anyio.BrokenResourceError) as error:
            raise protocol.failure(error, self._path) from None
        self._idle.append(stream)
        return protocol.result_of(payload)

    async def _stream(self) -> UNIXSocketStream:
        while self._idle:
            stream = self._idle.pop()
            if protocol.is_open(stream.extra(SocketAttribute.raw_socket)):
                return stream
            await _close(stream)
        return await anyio.connect_unix(self._path)


async def _close(stream: UNIXSocketStream) -> None:
    with anyio.CancelScope(shield=True):
        await stream.aclose()
