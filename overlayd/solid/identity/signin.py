"""Getting a DPoP-bound access token and keeping it fresh, from client credentials or a login."""

from dataclasses import dataclass, field

import trio

from overlayd.env import Env
from overlayd.errors import Malformed, OverlaydError, Refused, Unavailable
from overlayd.solid.http.response import Response, printable
from overlayd.solid.identity import discovery, dpop, oauth
from overlayd.solid.identity.credentials import Credentials, Login
from overlayd.solid.identity.refresh import refreshed
from overlayd.solid.readers import is_webid

# After a failure, requests fail at once for this long, so that a crawl's thousands of requests
# do not each try the password.
FAILURE_MEMORY = 1.0


@dataclass(frozen=True, slots=True)
class Token:
    value: str = field(repr=False)
    key: dpop.ProofKey
    # On the wall clock, since Trio's stops while a laptop sleeps.
    renew_at: float
    expires_at: float

    def headers(self, method: str, url: str, nonce: str | None = None) -> dict[str, str]:
        proof = self.key.proof(method, url, self.value, nonce=nonce)
        return {"Authorization": f"DPoP {self.value}", "DPoP": proof}


class Session:
    """One WebID's sign-in. However many requests need a token at once, one fetches it."""

    def __init__(self, credentials: Credentials, send: oauth.Send, env: Env) -> None:
        self.webid = credentials.webid
        self.sign_ins = 0
        self._credentials = credentials
        self._send = send
        self._env = env
        self._lock = trio.Lock()
        self._key: dpop.ProofKey | None = None
        self._token: Token | None = None
        self._rejected: str | None = None
        self._endpoint: str | None = None
        self._failure: tuple[float, OverlaydError] | None = None

    def discard(self, token: Token | None = None) -> None:
        """Forget a token that a server rejected or, given none, whatever is held."""
        if token is None:
            self._token = self._failure = None
        elif token is self._token:
            self._token, self._rejected = None, token.value

    async def token(self) -> Token:
        held = self._token
        if held and self._env.now() < (held.expires_at if self._lock.locked() else held.renew_at):
            return held
        async with self._lock:
            if self._token and self._env.now() < self._token.renew_at:
                return self._token
            if self._failure is None or trio.current_time() >= self._failure[0]:
                try:
                    self._token = await self._fetch()
                    return self._token
                except OverlaydError as error:
                    self._endpoint = None
                    self._failure = (trio.current_time() + FAILURE_MEMORY, error)
            failure = self._failure[1]
            # An issuer's short outage need not stop us while the old token still works.
            held = self._token
            if isinstance(failure, Unavailable) and held and self._env.now() < held.expires_at:
                return held
            raise failure.with_traceback(None)

    async def _fetch(self) -> Token:
        if isinstance(self._credentials, Login):
            return await self._resume(self._credentials)
        endpoint = self._endpoint = self._endpoint or await self._find_endpoint()
        key = self._key = self._key or dpop.ProofKey(self._env)
        client = self._credentials.client_id, self._credentials.client_secret
        form, asked = {"grant_type": "client_credentials", "scope": "webid"}, self._env.now()
        response = await oauth.request_tokens(self._send, endpoint, key, client, form)
        if not response.ok:
            raise _refusal(response)
        tokens = oauth.read_tokens(response, asked)
        self._learn_webid(tokens.access)
        self.sign_ins += 1
        return Token(tokens.access, key, tokens.renew_at, tokens.expires_at)

    async def _resume(self, login: Login) -> Token:
        login = self._credentials = await refreshed(login, self._rejected, self._send, self._env)
        self.sign_ins += 1
        key, tokens = dpop.ProofKey(self._env, login.key), login.tokens
        return Token(tokens.access, key, tokens.renew_at, tokens.expires_at)

    def _learn_webid(self, token: str) -> None:
        try:
            webid = dpop.unverified(token)[1].get("webid")
        except Malformed:
            webid = None
        if not isinstance(webid, str) or not is_webid(webid):
            if self.webid:
                return
            raise Refused('The issuer names no WebID. Add "webid" to the credentials file.')
        if self.webid and webid != self.webid:
            raise Refused(
                "These credentials belong to another WebID than the one that their file names. "
                'Correct or remove its "webid".'
            )
        self.webid = webid

    async def _find_endpoint(self) -> str:
        issuer = self._credentials.issuer or await self._find_issuer()
        response = await self._send("GET", discovery.configuration_url(issuer), dict, None)
        try:
            return discovery.endpoint(issuer, response, "token_endpoint")
        except Malformed as error:
            raise Refused(
                f"Cannot sign in at the credentials' issuer: {error}. "
                'Set "issuer" to the Solid server\'s base URL, exactly as that server writes it.'
            ) from None

    async def _find_issuer(self) -> str:
        accept = {"accept": discovery.PROFILE_TYPES}
        profile = await self._send("GET", self.webid.partition("#")[0], lambda: accept, None)
        try:
            issuers = discovery.listed_issuers(self.webid, profile) if profile.ok else []
        except Malformed:
            issuers = []
        # Trying each of several would hand the secret to issuers that it is not for.
        if len({issuer.removesuffix("/") for issuer in issuers}) != 1:
            raise Refused(
                "Cannot sign in: the WebID's profile does not name exactly one issuer. "
                'Add "issuer" to the credentials file.'
            )
        return issuers[0]


def _refusal(response: Response) -> Refused:
    answer = response.json_object()
    code = answer.get("error")
    if code == "invalid_client" or response.status == 401:
        return Refused(
            "The credentials are wrong: the issuer does not accept this client id and secret. "
            "They may be mistyped, deleted or from another server. Create new ones."
        )
    if code == "invalid_dpop_proof":
        return Refused("The issuer rejected our DPoP proof. Check this machine's clock.")
    detail = printable(code or f"HTTP {response.status}", 60)
    return Refused(f"The issuer refused to sign in with these credentials ({detail}).")
