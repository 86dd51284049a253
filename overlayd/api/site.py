"""Serving the search page, the JavaScript client, and the picture of the network."""

import hashlib
import re
from collections.abc import Callable
from functools import partial
from importlib import resources

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from overlayd.api.http import HttpApi
from overlayd.mesh.mesh import Mesh

_MEDIA_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
}
_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    # A reader's provider and pods may be anywhere, but tokens never cross a network in the clear.
    "connect-src 'self' https: http://localhost:* http://*.localhost:* http://127.0.0.1:*",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
)
_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    # Checked at each load, so that an upgrade never leaves a browser with mixed modules.
    "Cache-Control": "no-cache",
}
_IMPORT = re.compile(r'^import \{[^}]*\} from "[^"]*/([\w-]+\.js)";\n', re.MULTILINE)


def page_routes(api: HttpApi, mesh: Mesh) -> list[Route]:
    """A route for each file, so that no request ever names a path on disk."""
    files = resources.files(__package__)
    types = files.joinpath("v1/client.d.ts").read_bytes
    routes = [
        api.route("GET", "/v1/network", partial(_network, mesh)),
        _file_route("/v1/client.js", _client, _MEDIA_TYPES["js"]),
        _file_route("/v1/client.d.ts", types, "text/plain"),
    ]
    for file in files.joinpath("page").iterdir():
        if kind := _MEDIA_TYPES.get(file.name.rpartition(".")[2]):
            path = "/" if file.name == "index.html" else f"/page/{file.name}"
            routes.append(_file_route(path, file.read_bytes, kind))
    return routes


def _client() -> bytes:
    """With its imports written out in it, so that an app can save it as one file."""
    files = resources.files(__package__)

    def imported(found: re.Match[str]) -> str:
        source = files.joinpath("page", found[1]).read_text("utf-8")
        return _IMPORT.sub(imported, re.sub(r"(?m)^export ", "", source))

    return _IMPORT.sub(imported, files.joinpath("v1/client.js").read_text("utf-8")).encode()


def _file_route(path: str, read: Callable[[], bytes], kind: str) -> Route:
    return Route(path, partial(_file, read, kind), name=path)


async def _file(read: Callable[[], bytes], kind: str, request: Request) -> Response:
    content = read()
    tag = f'"{hashlib.sha256(content).hexdigest()[:20]}"'
    headers = _HEADERS | {"ETag": tag}
    if tag in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    return Response(content, headers=headers, media_type=kind)


async def _network(mesh: Mesh, request: Request, body: bytes) -> object:
    """Names and links alone. Anyone can learn as much from explained searches."""
    members, graph = mesh.roster.members, mesh.graph
    links = {
        (name, peer)
        for name in members
        for peer in graph.edges(name)
        if name < peer and peer in members
    }
    return {"nodes": sorted(members), "links": sorted(links)}
