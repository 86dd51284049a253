"""The documents from which Solid servers check the tokens of a node that serves its own WebID."""

from collections.abc import Callable

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from overlayd.env import Env
from overlayd.solid.identity import self_issuer
from overlayd.solid.identity.self_issuer import SelfIssuer

# A proxy that kept the key set would hide a new key from the Solid server.
_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}


def issuer_routes(credentials: Callable[[], object], env: Env) -> list[Route]:
    """They have no rate limit, or strangers behind the same proxy could lock the node out."""

    def issuer() -> SelfIssuer:
        if not isinstance(current := credentials(), SelfIssuer):
            raise HTTPException(404)
        return current

    async def profile(request: Request) -> Response:
        return Response(issuer().profile(), headers=_HEADERS, media_type="text/turtle")

    async def configuration(request: Request) -> Response:
        return JSONResponse(issuer().configuration(), headers=_HEADERS)

    async def keys(request: Request) -> Response:
        return JSONResponse(issuer().key_set(env.now()), headers=_HEADERS)

    return [
        Route(self_issuer.PROFILE_PATH, profile),
        Route(self_issuer.CONFIGURATION_PATH, configuration),
        Route(self_issuer.KEYS_PATH, keys),
    ]
