"""`GET /query?keyword=word,webid`, as ESPRESSO's searcher answers it, over this server alone."""

import msgspec
import trio
from starlette.applications import Starlette
from starlette.requests import Request as HttpRequest
from starlette.responses import Response
from starlette.routing import Route

from overlayd.errors import BadInput, OverlaydError, Refused, Unavailable
from overlayd.query.words import NoTerms
from overlayd.search.engine import Engine
from overlayd.search.rows import unpack_rows
from overlayd.wire.request import Request

# Each is a search for all hits, which can take 100 MB. The rest wait their turn.
MAX_SEARCHES = 4

_STATUS = {BadInput.code: 400, Refused.code: 403}
_HEADERS = {"cache-control": "no-store", "x-content-type-options": "nosniff"}


class SearcherRoute:
    def __init__(
        self, engine: Engine, name: str, server: str, host: str, *, allow_partial: bool
    ) -> None:
        self._engine = engine
        self._name = name
        self._server = server
        self._hosts = {"localhost", "127.0.0.1", "[::1]", host}
        self._allow_partial = allow_partial
        self._turns = trio.Semaphore(MAX_SEARCHES)

    def application(self) -> Starlette:
        return Starlette(routes=[Route("/query", self._query)])

    async def _query(self, request: HttpRequest) -> Response:
        try:
            self._check_caller(request)
            word, _, webid = request.query_params.get("keyword", "").partition(",")
            if not word:
                return Response("invalid keyword", media_type="text/html", headers=_HEADERS)
            return _json(await self._search(word, webid.strip() or None))
        except OverlaydError as error:
            body = {"error": {"code": error.code, "message": str(error)}}
            return _json(body, _STATUS.get(error.code, 503))

    def _check_caller(self, request: HttpRequest) -> None:
        """A web page can reach loopback through its visitor's browser, under a name of its own."""
        host = request.headers.get("host", "").lower()
        if host not in self._hosts and host.rpartition(":")[0] not in self._hosts:
            raise Refused("This route answers only at a loopback address, such as localhost.")
        if "origin" in request.headers or request.headers.get("sec-fetch-site", "none") != "none":
            raise Refused("This route does not answer web pages. They can use /v1/search.")

    async def _search(self, word: str, webid: str | None) -> list[dict[str, str]]:
        engine, request = self._engine, Request(word, top=None)
        reader = engine.gate.asserted(self._name, webid)
        try:
            search = engine.searcher.start(engine.compiler.compile(request, reader.webid))
        except NoTerms:
            return []  # A word that is never indexed is no error to ESPRESSO.
        with trio.move_on_after(request.seconds) as deadline:
            async with self._turns:
                await search.ensure_counted()
                rows = await search.resolve_all()
        if deadline.cancelled_caught:
            raise Unavailable(f"The search did not finish within {request.seconds:.0f} seconds.")
        if search.problem and not self._allow_partial:
            # The reply has no place to say that it is short.
            raise Unavailable(
                f"This node's answer would be partial: {search.problem}. "
                "To take partial answers, set espresso.searcher_allow_partial."
            )

        def reply() -> list[dict[str, str]]:
            table = unpack_rows(rows, self._server, len(search.query.terms))
            hits = zip(table.urls, table.counts.sum(axis=0).tolist(), strict=True)
            return [{"address": url, "frequency": str(count)} for url, count in hits]

        return await engine.env.offload(reply)


def _json(body: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(body), status, _HEADERS, "application/json; charset=utf-8")
