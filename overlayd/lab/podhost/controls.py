"""What tests may ask of a server under /.lab/: its counts, and faults on demand."""

import hmac
from collections import Counter
from http import HTTPStatus
from typing import Annotated

import msgspec
import trio

from overlayd.lab.data.corpus import INDEX_FOLDER
from overlayd.lab.podhost.http import (
    MAX_FORM_BYTES,
    HttpError,
    Request,
    Response,
    json_response,
    require_method,
)

# Far past any query's deadline.
MAX_DELAY_SECONDS = 3600

_COUNTED = frozenset({"GET", "HEAD", "PUT", "DELETE", "OPTIONS", "POST", "PATCH"})


class Fault(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Requests whose path starts with `prefix` wait `delay` seconds, then get `status` if given."""

    delay: Annotated[float, msgspec.Meta(ge=0, le=MAX_DELAY_SECONDS)] = 0
    status: Annotated[int, msgspec.Meta(ge=400, le=599)] | None = None
    prefix: Annotated[str, msgspec.Meta(pattern="^/")] = "/"

    def __post_init__(self) -> None:
        if self.status is not None:
            HTTPStatus(self.status)


class Statistics(msgspec.Struct, frozen=True):
    """Requests for resources since the start. Those to the issuer and to /.lab/ are left out."""

    requests: dict[str, int]  # By method.
    index_reads: int  # The GETs that were for files of pod indexes.
    bytes: int  # Of response bodies.
    version: int = 1


class Controls:
    def __init__(self, secret: bytes) -> None:
        self.faults: list[Fault] = []
        self._authorization = f"Bearer {secret.hex()}".encode()
        self._requests: Counter[str] = Counter()
        self._index_reads = 0
        self._bytes = 0

    def statistics(self) -> Statistics:
        return Statistics(dict(self._requests), self._index_reads, self._bytes)

    def count_request(self, request: Request) -> None:
        self._requests[request.method if request.method in _COUNTED else "other"] += 1
        if request.method == "GET" and request.path.partition(f"/{INDEX_FOLDER}/")[2]:
            self._index_reads += 1

    def count_response(self, request: Request, response: Response) -> None:
        if request.method != "HEAD":
            self._bytes += len(response.body)

    async def apply_faults(self, path: str) -> None:
        fault = next((fault for fault in self.faults if path.startswith(fault.prefix)), None)
        if fault:
            await trio.sleep(fault.delay)
            if fault.status:
                raise HttpError(fault.status, "This failure was ordered through /.lab/faults.")

    async def handle(self, request: Request) -> Response:
        if request.path == "/.lab/statistics":
            require_method(request, "GET", "HEAD")
            return json_response(msgspec.to_builtins(self.statistics()))
        if request.path != "/.lab/faults":
            raise HttpError(404, "There are only /.lab/statistics and /.lab/faults.")
        require_method(request, "GET", "PUT", "POST", "DELETE")
        given = request.headers.get("authorization", "").encode()
        if not hmac.compare_digest(given, self._authorization):
            hint = "Send 'Authorization: Bearer' and the lab secret in hexadecimal."
            raise HttpError(401, hint, {"WWW-Authenticate": "Bearer"})
        if request.method == "DELETE":
            self.faults = []
        elif request.method != "GET":
            self.faults = _parse_faults(await request.read(MAX_FORM_BYTES))
        return json_response(msgspec.to_builtins(self.faults))


def _parse_faults(body: bytes) -> list[Fault]:
    try:
        faults: Fault | list[Fault] = msgspec.json.decode(body, type=Fault | list[Fault])
    except (msgspec.DecodeError, ValueError) as error:
        example = '{"delay": 2, "status": 503, "prefix": "/ada/"}'
        raise HttpError(400, f"{error}. Send a fault such as {example}, or a list.") from None
    return faults if isinstance(faults, list) else [faults]
