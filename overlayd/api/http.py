"""The HTTP API. openapi.json, beside this file, is its specification."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import resources
from typing import Protocol

import msgspec
import structlog
import trio
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import BaseRoute, Route

from overlayd.api.rates import Rates, caller_at
from overlayd.catalog.database import PodRecord
from overlayd.errors import BadInput, OverlaydError, Refused
from overlayd.search.engine import Engine
from overlayd.solid.identity.jwts import ALGORITHMS, BadProof
from overlayd.solid.identity.verify import identity_headers
from overlayd.wire.ignored import with_ignored
from overlayd.wire.learning import NOT_LEARNING, ClickHandler, parse_click
from overlayd.wire.request import FIELDS, parse_body, parse_request, signed_path
from overlayd.wire.rounds import MAX_BODY_BYTES, MAX_TOKEN_LENGTH, Proof

log = structlog.get_logger()

# The largest body, over a link of 50 kbit/s.
BODY_TIMEOUT = 10.0
_STATUSES = {
    "bad_input": 400,
    "malformed": 400,
    "refused": 403,
    "overloaded": 429,
    "unavailable": 503,
}
_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
_SEARCH = (*FIELDS, "entry", "columns")

Handler = Callable[[Request, bytes], Awaitable[object]]


class PodRegistration(Protocol):
    """What the API needs of the node to register and withdraw owners' pods."""

    async def register(self, pod: str, owner: str) -> PodRecord: ...
    async def withdraw(self, pod: str, owner: str) -> None: ...


class Unauthenticated(Refused):
    """The proof is missing or wrong, as against a proven reader's being refused."""

    def __init__(self, cause: Refused | str, *, attempted: bool = True) -> None:
        super().__init__(str(cause))
        code = "invalid_dpop_proof" if isinstance(cause, BadProof) else "invalid_token"
        # RFC 9449, section 7.1. A request that made no attempt gets no error code.
        error = f'error="{code}", ' if attempted else ""
        self.challenge = f'DPoP {error}algs="{" ".join(ALGORITHMS)}"'


@dataclass(frozen=True, slots=True)
class HttpApi:
    """The routes for readers and owners, with the sign-in and rate checks that they share."""

    url: str
    engine: Engine
    pods: PodRegistration
    describe: Callable[[], dict[str, object]]
    rates: Rates
    clicks: ClickHandler | None = None  # None on a node that does not learn.

    def application(self, origins: Sequence[str], extra: Sequence[BaseRoute] = ()) -> Starlette:
        routes = [
            self.route("GET", "/v1/node", self._node),
            self.route("POST", "/v1/search", self._search, _SEARCH),
            self.route("POST", "/v1/search/{digest}", self._signed_search, _SEARCH),
            self.route("POST", "/v1/click", self._click, ("ticket", "url")),
            self.route("POST", "/v1/pods", self._register, ("pod",)),
            self.route("DELETE", "/v1/pods", self._withdraw, ("pod",)),
            Route("/v1/openapi.json", _openapi),
            *extra,
        ]
        # No cookies are used, so another site can do nothing here that it could not do alone.
        cors = Middleware(
            CORSMiddleware,
            allow_origins=[origin.rstrip("/") for origin in origins],
            allow_methods=["GET", "POST", "DELETE"],
            allow_headers=["Authorization", "Content-Type", "DPoP"],
            expose_headers=["Retry-After", "WWW-Authenticate"],
            max_age=3600,
        )
        app = Starlette(routes=routes, middleware=[cors], exception_handlers={HTTPException: _lost})
        # A redirect would be built from the Host header, and would void the request's proof.
        app.router.redirect_slashes = False
        return app

    def route(self, method: str, path: str, handler: Handler, fields: Sequence[str] = ()) -> Route:
        """A route with our limits, JSON replies and errors. `fields` are those of its body."""

        async def handle(request: Request, body: bytes) -> object:
            reply = await handler(request, body)
            return with_ignored(reply, parse_body(body), fields) if body and fields else reply

        return Route(path, partial(self._serve, handle), methods=[method], name=path)

    async def proven_webid(self, request: Request) -> str:
        """The WebID whose DPoP proof signs this request's method and path."""
        url = self.url + request.scope["path"].removeprefix("/")
        try:
            token, proof = _credentials(request)
            verifier = self.engine.gate.verifier
            identity = await verifier.verify(token, proof, method=request.method, url=url)
        except Refused as error:
            raise Unauthenticated(error) from None
        self._charge_reader(request, identity.webid)
        return identity.webid

    async def _serve(self, handler: Handler, request: Request) -> Response:
        response = Response(status_code=499)

        async def stop_when_abandoned() -> None:
            while (await request.receive())["type"] != "http.disconnect":
                pass
            nursery.cancel_scope.cancel()

        try:
            self.rates.charge(_address(request))
            body = await _body(request)
        except OverlaydError as error:
            return _failure(error)
        except ClientDisconnect:
            return response
        async with trio.open_nursery() as nursery:
            nursery.start_soon(stop_when_abandoned)
            try:
                response = _json(await handler(request, body))
            except OverlaydError as error:
                response = _failure(error)
            except Exception:
                log.exception("an HTTP request failed")
                response = _failure(OverlaydError("The node failed. Its log has the cause."))
            nursery.cancel_scope.cancel()
        return response

    def _charge_reader(self, request: Request, webid: str | None) -> None:
        """A proven reader spends their own allowance, not that of all behind the same address."""
        self.rates.refund(_address(request))
        self.rates.charge(f"reader {webid}")

    async def _node(self, request: Request, body: bytes) -> object:
        return self.describe()

    async def _search(self, request: Request, body: bytes) -> object:
        if "authorization" in request.headers:
            _credentials(request)
            raise BadInput("A signed-in search goes to /v1/search/<base64url SHA-256 of the body>.")
        fields = parse_body(body)
        answer = await self.engine.entry.search(parse_request(fields))
        return answer.to_dict(columns=fields.get("columns") is True)

    async def _signed_search(self, request: Request, body: bytes) -> object:
        token, dpop = _credentials(request)
        if request.scope["path"] != "/" + signed_path(body):
            raise BadInput("The path must end in the body's SHA-256, in base64url with no padding.")
        try:
            charge = partial(self._charge_reader, request)
            answer = await self.engine.entry.search_with_proof(Proof(token, dpop, body), charge)
        except Refused as error:
            raise Unauthenticated(error) from None
        return answer.to_dict(columns=parse_body(body).get("columns") is True)

    async def _click(self, request: Request, body: bytes) -> object:
        if self.clicks is None:
            raise BadInput(NOT_LEARNING)
        reader = await self.proven_webid(request) if "authorization" in request.headers else None
        return {"counted": self.clicks(reader, parse_click(parse_body(body)))}

    async def _register(self, request: Request, body: bytes) -> object:
        owner = await self.proven_webid(request)
        record = await self.pods.register(pod_named(request, body), owner)
        names = ("indexer", "summary", "documents", "notes", "indexed")
        return {"pod": record.url, **{name: getattr(record, name) for name in names}}

    async def _withdraw(self, request: Request, body: bytes) -> object:
        owner = await self.proven_webid(request)
        await self.pods.withdraw(pod_named(request, body), owner)
        return {"withdrawn": True}


def _credentials(request: Request) -> tuple[str, str]:
    headers = request.headers
    try:
        pair = identity_headers(headers.get("authorization"), headers.get("dpop"))
        for name, value, refusal in (
            ("Authorization", pair[0], Refused),
            ("DPoP", pair[1], BadProof),
        ):
            if len(headers.getlist(name)) > 1:
                raise refusal(f"The request has more than one {name} header. Send one.")
            if len(value) > MAX_TOKEN_LENGTH:
                raise refusal(f"A token or proof may have {MAX_TOKEN_LENGTH:,} characters.")
    except Refused as error:
        raise Unauthenticated(error, attempted="authorization" in headers) from None
    return pair


def pod_named(request: Request, body: bytes) -> str:
    pod = parse_body(body).get("pod") if body else request.query_params.get("pod")
    if not isinstance(pod, str):
        raise BadInput('Name the pod in the body, as {"pod": "https://pods.example/ada/"}.')
    return pod


def _address(request: Request) -> str:
    return caller_at(request.client.host) if request.client else ""


async def _body(request: Request) -> bytes:
    body = b""
    with trio.move_on_after(BODY_TIMEOUT):
        async for chunk in request.stream():
            body += chunk
            if len(body) > MAX_BODY_BYTES:
                raise BadInput(f"A request's body may have {MAX_BODY_BYTES:,} bytes.")
        return body
    raise BadInput(f"The request's body did not arrive within {BODY_TIMEOUT:.0f} s.")


def _json(value: object, status: int = 200, **headers: str) -> Response:
    return Response(msgspec.json.encode(value), status, _HEADERS | headers, "application/json")


def _failure(error: OverlaydError) -> Response:
    body = {"error": {"code": error.code, "message": str(error)}}
    if isinstance(error, Unauthenticated):
        return _json(body, 401, **{"WWW-Authenticate": error.challenge})
    status = _STATUSES.get(error.code, 500)
    return _json(body, status, **({"Retry-After": "1"} if status == 429 else {}))


async def _lost(request: Request, error: Exception) -> Response:
    status = error.status_code if isinstance(error, HTTPException) else 500
    message = "There is no such route, or not with this method. See /v1/openapi.json."
    return _json({"error": {"code": "bad_input", "message": message}}, status)


async def _openapi(request: Request) -> Response:
    document = resources.files(__package__).joinpath("openapi.json").read_bytes()
    return Response(document, media_type="application/json")
