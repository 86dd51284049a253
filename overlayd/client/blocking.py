"""The blocking client."""

import os
import socket
from collections.abc import Sequence
from typing import Any, Self, Unpack

from overlayd.client import protocol
from overlayd.client.protocol import SearchOptions
from overlayd.wire.answer import Answer
from overlayd.wire.codec import FrameBuffer
from overlayd.wire.table import SqlResult, Value


class Client:
    """Talks to a node on this machine. Threads may share one.

    `node` is the node's folder or socket: by default $OVERLAYD_NODE, then the state folder.
    """

    def __init__(self, node: str | os.PathLike[str] | None = None) -> None:
        self._path = protocol.locate(node)
        self._idle: list[socket.socket] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()

    def search(self, query: str, **options: Unpack[SearchOptions]) -> Answer:
        """A partial answer is returned, not raised: look at `complete`."""
        request = protocol.search_request(query, options)
        return protocol.answer_to(request, self.request(request))

    def click(self, answer: Answer, url: str, *, reader: str | None = None) -> bool:
        """Report that the reader opened a hit of an answer that they consented to learning from.

        False if it was reported before, or the answer has been learned from already.
        """
        return bool(self.request(protocol.click_request(answer.ticket, url, reader))["counted"])

    def sql(
        self, statement: str, parameters: Sequence[Value] = (), *, timeout: float | None = None
    ) -> SqlResult:
        """`parameters` fill each `?` in turn. A partial result is returned: look at `complete`."""
        request = protocol.sql_request(statement, parameters, timeout)
        return SqlResult.from_dict(self.request(request))

    def status(self) -> dict[str, Any]:
        return dict(self.request({"op": "status"}))

    def request(self, fields: dict[str, Any]) -> Any:
        """Send any operation of the socket protocol, and return its `result`."""
        frame = protocol.encode(fields)
        try:
            connection = self._connection(protocol.patience(fields))
            try:
                connection.sendall(frame)
                frames = FrameBuffer(protocol.MAX_REPLY_BYTES)
                while (payload := frames.next()) is None:
                    if not (data := connection.recv(protocol.RECEIVE_BYTES)):
                        raise ConnectionResetError
                    frames.feed(data)
            except BaseException:
                connection.close()  # Which also stops the work, on every node.
                raise
        except OSError as error:
            raise protocol.failure(error, self._path) from None
        self._idle.append(connection)
        return protocol.result_of(payload)

    def _connection(self, timeout: float) -> socket.socket:
        while True:
            try:
                connection = self._idle.pop()
            except IndexError:
                break
            if protocol.is_open(connection):
                connection.settimeout(timeout)
                return connection
            connection.close()
        connection = socket.socket(socket.AF_UNIX)
        try:
            connection.settimeout(timeout)
            connection.connect(str(self._path))
        except BaseException:
            connection.close()
            raise
        return connection
