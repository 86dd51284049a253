"""What a pod host reads from the web to decide a request: keys, profiles and groups.

Its own servers are read in place, and others only on loopback. A lab reaches no other machine.
"""

from collections.abc import Awaitable, Callable

import trio

from overlayd.env import Env
from overlayd.errors import Overloaded, Refused, Unavailable
from overlayd.lab.podhost import http
from overlayd.solid import rdf, urls
from overlayd.solid.http.response import Headers, Response
from overlayd.solid.http.transport import Connection, Network, is_loopback, parse_url
from overlayd.solid.identity.discovery import MAX_DOCUMENT_BYTES
from overlayd.solid.identity.verify import Policy, Verifier, identity_headers

# The other server may be a Community Solid Server on a loaded machine.
FETCH_SECONDS = 10

PublicGet = Callable[[str], Awaitable[http.Response]]


class Web:
    def __init__(self, env: Env) -> None:
        self._hosted: dict[str, PublicGet] = {}
        self._network = Network()
        self._verifier = Verifier(Policy(), env, self._fetch)

    def add(self, base_url: str, get_public: PublicGet) -> None:
        self._hosted[urls.origin(base_url)] = get_public

    async def agent(self, request: http.Request, url: str) -> str | None:
        """As on Community Solid Server, a bad token or proof makes the request anonymous."""
        if "authorization" not in request.headers:
            return None
        try:
            signed = identity_headers(request.headers["authorization"], request.headers.get("dpop"))
            return (await self._verifier.verify(*signed, method=request.method, url=url)).webid
        except Refused:
            return None
        except Overloaded as error:
            raise http.HttpError(503, str(error), {"Retry-After": "1"}) from None

    async def graph(self, url: str) -> rdf.Graph:
        response = await self._fetch(url, rdf.TURTLE)
        response.raise_for_status("reading a group")
        return rdf.parse(response.content, response.url, response.media_type)

    async def _fetch(self, url: str, accept: str) -> Response:
        url = urls.canonical(url)
        if get_public := self._hosted.get(urls.origin(url)):
            found = await get_public(url)
            return Response(found.status, Headers(found.headers.items()), found.body, url)
        if not is_loopback(parse_url(url).host):
            raise Refused("the lab reads only from loopback")
        connection = Connection(self._network)
        try:
            with trio.move_on_after(FETCH_SECONDS):
                headers = {"accept": accept}
                return await connection.exchange("GET", url, headers, None, MAX_DOCUMENT_BYTES)
            raise Unavailable(f"the server did not answer within {FETCH_SECONDS} s")
        finally:
            with trio.CancelScope(shield=True):
                await connection.aclose()
