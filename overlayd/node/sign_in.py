"""Finding out whether the node can still sign in, before a search or a change to a pod needs it."""

import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, Literal

import structlog
import trio

from overlayd.catalog.catalog import Catalog
from overlayd.env import Env
from overlayd.errors import OverlaydError, Refused, Unavailable, described
from overlayd.node.identity import NodeCredentials
from overlayd.podindex.format import CONTAINER, MANIFEST
from overlayd.solid import urls
from overlayd.solid.http.client import Response, ServerError, SolidClient
from overlayd.solid.identity.self_issuer import SelfIssuer

log = structlog.get_logger()

# A refusal shows within a minute, even if the check's requests are slow. Each check costs the
# server one token and one HEAD.
CHECK_SECONDS = 30.0
# While the node cannot sign in, so that it is soon back in service.
RETRY_SECONDS = 10.0

_LOCKED_OUT = (
    "the node's own credentials are refused, and its operator should run `overlayd doctor`"
)

State = Literal["unchecked", "ok", "refused", "unreachable"]


async def sign_in_afresh(client: SolidClient) -> None:
    """For the node's own credentials, whose fix is known."""
    try:
        await client.sign_in()
    except Refused as error:
        raise Refused(f"{error} Run `overlayd connect --renew`.") from None


async def check_sign_in(
    client: SolidClient, credentials: NodeCredentials, server: str, pod: str | None = None
) -> None:
    """Raises Refused, with the fix, unless a new token is issued and the server takes it.

    Community Solid Server treats a bad token as none, and gives no reason. So this asks for
    something that is closed to the public: a known WebID gets it or 403, and nobody gets 401.
    """
    await sign_in_afresh(client)
    closed = pod + CONTAINER + MANIFEST if pod else server + ".acl"
    try:
        refused = await _is_refused(client, closed, own_issuer=isinstance(credentials, SelfIssuer))
    except Unavailable as error:
        _hide_pod(error, server)
        raise
    if refused:
        raise Refused(f"{server} does not accept the node's token. {_advice(credentials)}")


async def _is_refused(client: SolidClient, url: str, *, own_issuer: bool) -> bool:
    try:
        return (await client.head(url, retries=1)).status == 401
    except ServerError as error:
        if not own_issuer or error.status != 500:
            raise
    # Node Solid Server answers 500 if it cannot fetch an issuer's keys. A server that is failing
    # for another reason fails without the token too, and this then raises.
    async with SolidClient() as stranger:
        await stranger.head(url, retries=0)
    return True


def _hide_pod(error: Unavailable, server: str | None) -> None:
    """Put the Solid server's name in place of a pod's own, which others must not learn."""
    if error.server and server and urls.on_server(error.server, urls.origin(server) + "/"):
        error.server = server


def _advice(credentials: NodeCredentials) -> str:
    if isinstance(credentials, SelfIssuer):
        return (
            f"It must be able to fetch the node's profile and keys from {credentials.issuer}/, "
            "and may take 30 s to notice a key that was replaced without --renew. "
            "Check the address from its machine, and both clocks."
        )
    return (
        "Check both clocks, and that the node's profile is public and lists its issuer as "
        "solid:oidcIssuer."
    )


class NodeClient(SolidClient):
    """Its errors reach readers and owners, who must not take the node's refusal for their own."""

    def __init__(
        self, credentials: NodeCredentials | None, server: str | None, *, parallel: int, env: Env
    ) -> None:
        super().__init__(credentials, parallel=parallel, env=env)
        self._server = server

    async def request(self, method: str, url: str, **options: Any) -> Response:
        try:
            response = await super().request(method, url, **options)
        except Refused:
            raise Unavailable(_LOCKED_OUT) from None
        except Unavailable as error:
            _hide_pod(error, self._server)
            if error.server:
                error.args, error.server = (f"{error} ({error.server})",), None
            raise
        if response.status == 401 and self.webid:
            raise Unavailable(_LOCKED_OUT)
        return response


@dataclass(frozen=True, slots=True)
class SignInStatus:
    state: State
    since: float
    """When the state began, in seconds since the Unix epoch."""
    reason: str = ""


class SignInWatch:
    """Checks the node's sign-in at intervals, and logs each change."""

    def __init__(
        self,
        credentials: Callable[[], NodeCredentials | None],
        server: str | None,
        catalog: Catalog,
        env: Env,
    ) -> None:
        self._credentials = credentials
        self._server = server
        self._catalog = catalog
        self._env = env
        self._due = trio.Event()
        self.status = SignInStatus("unchecked", env.now())

    @property
    def refused(self) -> bool:
        return self.status.state == "refused"

    def check_soon(self) -> None:
        self._due.set()

    async def run(self, on_recovery: Callable[[], Awaitable[None]]) -> None:
        # A client of its own, because each check throws away a token that searches could use.
        async with SolidClient(env=self._env) as client, trio.open_nursery() as nursery:
            in_use = None
            while True:
                self._due, pause = trio.Event(), math.inf
                if self._server and (credentials := self._credentials()):
                    if credentials != in_use:
                        client.use(in_use := credentials)
                    was_refused = self.refused
                    await self._check(client, credentials, self._server)
                    if was_refused and not self.refused:
                        nursery.start_soon(on_recovery)
                    pause = CHECK_SECONDS if self.status.state == "ok" else RETRY_SECONDS
                with trio.move_on_after(pause):
                    await self._due.wait()

    async def _check(self, client: SolidClient, credentials: NodeCredentials, server: str) -> None:
        try:
            await check_sign_in(client, credentials, server, next(iter(self._catalog.urls), None))
        except Refused as error:
            self._enter("refused", str(error))
        except OverlaydError as error:
            if not self.refused:  # An outage is no sign that the credentials work again.
                self._enter("unreachable", described(error))
        else:
            self._enter("ok")

    def _enter(self, state: State, reason: str = "") -> None:
        before = self.status
        changed = state != before.state
        self.status = SignInStatus(state, self._env.now() if changed else before.since, reason)
        if changed and state == "refused":
            log.error("the node's credentials are refused", reason=reason)
        elif changed and state == "unreachable":
            log.warning("the node's sign-in cannot be checked", reason=reason)
        elif changed and before.state != "unchecked":
            log.info("the node can sign in again")
