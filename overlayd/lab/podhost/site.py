"""One server of a pod host: which part answers each request, and CORS."""

from dataclasses import replace

from overlayd.env import Env
from overlayd.errors import BadInput
from overlayd.lab.podhost.config import HostConfig, Server, base_url
from overlayd.lab.podhost.controls import Controls
from overlayd.lab.podhost.http import HttpError, Request, Response
from overlayd.lab.podhost.issuer import DISCOVERY_PATH, Issuer
from overlayd.lab.podhost.resources import METHODS, Resources
from overlayd.lab.podhost.web import Web
from overlayd.solid import urls
from overlayd.solid.layout import Layout

_EXPOSED = "Allow, ETag, Last-Modified, Link, Location, WAC-Allow, WWW-Authenticate"


class Site:
    def __init__(self, server: Server, config: HostConfig, web: Web, env: Env) -> None:
        self.url = base_url(server.port)
        self.controls = Controls(config.secret)
        self._hosts = {f"{name}:{server.port}" for name in ("localhost", "127.0.0.1")}
        self._web = web
        self._issuer = Issuer(self.url, config.secret, config.readers, env)
        self._resources = (
            Resources(Layout(self.url, server.folder), web.graph) if server.folder else None
        )

    async def get_public(self, url: str) -> Response:
        """The host's own look-up of a profile, key or group: not counted, and never faulted."""
        if document := self._issuer.public_document(url[len(self.url) - 1 :]):
            return document
        return await self._resources.get_public(url) if self._resources else Response(404)

    async def handle(self, request: Request) -> Response:
        for_lab = request.path.startswith("/.lab/")
        for_issuer = request.path.startswith("/.oidc/") or request.path == DISCOVERY_PATH
        counted = not for_lab and not for_issuer
        if counted:
            self.controls.count_request(request)
        try:
            # Another name would be a web page that has pointed its own domain at loopback.
            if request.headers.get("host", "").lower() not in self._hosts:
                raise HttpError(421, f"This server's address is {self.url}")
            if for_lab:
                return await self.controls.handle(request)
            await self.controls.apply_faults(request.path)
            if request.method == "OPTIONS":
                response = _preflight(request, ("GET", "POST") if for_issuer else METHODS)
            elif for_issuer:
                response = await self._issuer.handle(request)
            else:
                response = await self._resource(request)
        except HttpError as error:
            response = error.response
        if counted:
            self.controls.count_response(request, response)
        return _with_cors(request, response)

    async def _resource(self, request: Request) -> Response:
        if self._resources is None:
            raise HttpError(404, "This server is a test issuer, and holds no pods.")
        try:
            if not request.path.startswith("/"):
                raise BadInput("The request's path must start with a slash.")
            url = urls.canonical(self.url + request.path[1:])
        except BadInput as error:
            raise HttpError(400, str(error)) from None
        return await self._resources.handle(request, url, await self._web.agent(request, url))


def _preflight(request: Request, methods: tuple[str, ...]) -> Response:
    allowed = ", ".join(methods)
    headers = {
        "Allow": allowed,
        "Access-Control-Allow-Methods": allowed,
        "Access-Control-Allow-Headers": request.headers.get("access-control-request-headers", ""),
    }
    return Response(204, headers)


def _with_cors(request: Request, response: Response) -> Response:
    headers = {**response.headers, "Vary": "Authorization, Origin"}
    if "origin" in request.headers:
        headers["Access-Control-Allow-Origin"] = request.headers["origin"]
        headers["Access-Control-Allow-Credentials"] = "true"
        headers["Access-Control-Expose-Headers"] = _EXPOSED
    return replace(response, headers=headers)
