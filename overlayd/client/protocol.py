"""The client's side of the socket protocol, with no I/O, for both clients to share."""

import os
import select
import socket
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, TypedDict

from overlayd.client.folder import node_folder, socket_path
from overlayd.errors import BadInput, Malformed, OverlaydError, Refused, Unavailable, from_code
from overlayd.wire import codec
from overlayd.wire.answer import Answer

MAX_REPLY_BYTES = 2**30
RECEIVE_BYTES = 2**20
# Past a request's own deadline, so that a stopped daemon cannot hang its caller.
GRACE = 5.0
_LONGEST_DEFAULT_TIMEOUT = 60.0
# A statement's default is the node's to set, up to this.
_LONGEST_SQL_TIMEOUT = 600.0
_TRAINING_TIMEOUT = 3600.0


class SearchOptions(TypedDict, total=False):
    reader: str | None
    """A WebID that the node asserts. By default, the anonymous reader."""
    top: int | None
    """How many hits: 10 by default, None for all."""
    match: Literal["all", "any"]
    route: str
    model: str
    timeout: float | None
    """Seconds: by default 10, or 60 for all hits."""
    hops: int | None
    """How far a flood goes."""
    explain: bool
    titles: bool
    """With all hits, False leaves titles empty, which is faster."""
    consent: bool
    """With the model "learned": let the node vary the order, and learn from `click`."""
    statistics: Literal["view", "global"]
    """From the reader's view, by default, or from all documents of the nodes that allow it."""
    servers: int | None
    """With the route "select", how many servers to choose: 5 by default."""
    pods: int | None
    """And how many pods of each: 5 by default."""
    syntax: Literal["words", "web"]
    """With "web": phrases, OR, exclusions, prefixes and filters."""
    by: Literal["document", "pod"]
    """With "pod", a pod's documents count as one, and the hit is the pod."""
    sort: Literal["score", "date"]
    offset: int
    """How many hits to skip."""
    facets: bool
    """Count all matches by type, year and server."""


# Fields that the first release does not know, with their defaults.
LATER_FIELDS = {"syntax": "words", "by": "document", "sort": "score", "offset": 0, "facets": False}


def search_request(query: str, options: SearchOptions) -> dict[str, Any]:
    if unknown := options.keys() - SearchOptions.__annotations__.keys():
        raise TypeError(f"search() got an unexpected keyword argument {min(unknown)!r}")
    fields = {"as" if name == "reader" else name: value for name, value in options.items()}
    return {"op": "search", "query": query, "columns": True, "packed": True, **fields}


def answer_to(request: dict[str, Any], reply: dict[str, Any]) -> Answer:
    """A node of the first release ignores later fields without saying so, so it is said here."""
    asked = [name for name, usual in LATER_FIELDS.items() if request.get(name, usual) != usual]
    if asked and "ignored" not in reply:
        note = f"The node ignored {', '.join(asked)}, because it needs an upgrade."
        reply = reply | {"ignored": asked, "approximate": True, "notes": [note]}
    return Answer.from_dict(reply)


def click_request(ticket: str | None, url: str, reader: str | None) -> dict[str, Any]:
    return {"op": "click", "ticket": ticket, "url": url, "as": reader}


def sql_request(
    statement: str, parameters: Sequence[object], timeout: float | None
) -> dict[str, Any]:
    if isinstance(parameters, str):
        raise TypeError("sql() takes a sequence of parameters, not one string")
    for number, value in enumerate(parameters, 1):
        if not isinstance(value, str | float | None) and not (
            isinstance(value, int) and -(2**63) <= value < 2**63
        ):
            raise BadInput(f"Parameter {number} must be text, a 64-bit number or None.")
    fields = {"statement": statement, "parameters": list(parameters), "timeout": timeout}
    return {"op": "sql", "columns": True, "packed": True, **fields}


def locate(node: str | os.PathLike[str] | None) -> Path:
    """The socket of a node, given its folder or the socket itself."""
    path = node_folder(node)
    return path if path.suffix == ".sock" or path.is_socket() else socket_path(path)


def patience(request: dict[str, Any]) -> float:
    timeout = request.get("timeout")
    if isinstance(timeout, int | float) and 0 < timeout < 10**6:
        return timeout + GRACE
    if request.get("op") == "train":
        return _TRAINING_TIMEOUT + GRACE
    if request.get("op") == "sql":
        return _LONGEST_SQL_TIMEOUT + GRACE
    return _LONGEST_DEFAULT_TIMEOUT + GRACE


def is_open(idle: socket.socket) -> bool:
    """An idle connection has nothing to read, unless the node has closed it."""
    poll = select.poll()
    poll.register(idle.fileno(), select.POLLIN)
    return not poll.poll(0)


def encode(request: dict[str, Any]) -> bytes:
    for name, value in request.items():
        if isinstance(value, int) and abs(value) >= 2**63:
            raise BadInput(f"{name} is far too large.")
    try:
        return codec.frame({"id": 1, **request})
    except UnicodeError:
        raise BadInput("The request holds text that is not valid Unicode.") from None


def result_of(payload: bytes) -> Any:
    reply = codec.decode(payload, max_items=None)
    if not isinstance(reply, dict) or not reply.keys() & {"result", "error"}:
        raise Malformed("The socket's reply is not overlayd's.")
    if "error" in reply:
        raise from_code(reply["error"]["code"], reply["error"]["message"])
    return reply["result"]


def failure(error: BaseException, path: Path) -> OverlaydError:
    if isinstance(error, PermissionError):
        return Refused(f"No permission to use {path}. Run this as the user who runs the node.")
    if isinstance(error, FileNotFoundError | ConnectionRefusedError | NotADirectoryError):
        return Unavailable(
            f"No node is running at {path}. Start it with `overlayd run`, "
            "or name another node's folder with --node."
        )
    if isinstance(error, TimeoutError):
        return Unavailable(f"The node at {path} did not answer in time. It may be paused or hung.")
    return Unavailable(f"The node at {path} closed the connection. It may have stopped.")
