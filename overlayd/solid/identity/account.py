"""Community Solid Server's account API: getting a pod, a WebID and client credentials."""

import json
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any
from urllib.parse import urlsplit

from overlayd.errors import BadInput, Malformed, OverlaydError, Refused, Unavailable
from overlayd.solid import urls
from overlayd.solid.http.client import Response, ServerError, SolidClient
from overlayd.solid.http.response import printable
from overlayd.solid.identity.credentials import Credentials
from overlayd.solid.identity.discovery import MAX_DOCUMENT_BYTES
from overlayd.solid.readers import is_webid

# Hashing a password and copying a pod's template take a second or two on an idle server.
TIMEOUT = 60.0

_PROOF = "http://www.w3.org/ns/solid/terms#oidcIssuerRegistrationToken"

_NOT_CSS = (
    "{} does not offer Community Solid Server 7's account API. Give the server's base URL, not a "
    "pod's. With another server, pass a file of client credentials from there. "
    "A node needs none with `overlayd connect --self`."
)

WELCOME_PAGE = (
    "The server shows its welcome page in place of the pod's root. Its operator should import "
    "css:config/app/init/default.json in place of css:config/app/init/static-root.json."
)


def is_welcome_page(response: Response) -> bool:
    """The server's stock configuration serves a fixed page at / on every host name."""
    return (
        response.ok
        and response.link("acl") is None
        and "Community Solid Server" in response.headers.get("x-powered-by", "")
    )


async def create_account(server: str, *, email: str, password: str, pod_name: str) -> Credentials:
    """Make an account, a pod with its WebID, and credentials for that.

    What an earlier try with the same email and password made is used again, so a failure half way
    (a name that is taken, say) does not use up the email address.
    """
    if not pod_name.strip():
        raise BadInput("The pod's name is empty. Give one, such as overlayd.")
    async with open_account(server, email, password, make=True) as account:
        homes = _homes(account.server, pod_name)
        webids = [webid for webid in await account.webids() if webid.startswith(homes)]
        return await account.issue(webids[0] if webids else await account.create_pod(pod_name))


async def issue_credentials(
    server: str, *, email: str, password: str, webid: str | None = None
) -> Credentials:
    """New credentials for an existing account. `webid` is needed only if it has several."""
    async with open_account(server, email, password) as account:
        return await account.issue(await account.choose(webid))


@asynccontextmanager
async def open_account(
    server: str, email: str, password: str, *, make: bool = False
) -> AsyncIterator["Account"]:
    """Log in. With `make`, an account that does not exist yet is registered."""
    async with SolidClient(timeout=TIMEOUT) as client:
        account = Account(client, urls.container(server))
        await account.read_controls()
        if not await account.log_in(email, password):
            if not make:
                raise Refused(f"{account.server} does not accept this email address and password.")
            await account.register(email, password)
        yield account


def webids_of_pod(server: str, pod_name: str) -> tuple[str, ...]:
    """The WebID that comes with a new pod: on a server without subdomains, and on one with."""
    return tuple(home + "profile/card#me" for home in _homes(server, pod_name))


def _homes(server: str, pod_name: str) -> tuple[str, str]:
    # The server writes a hyphen for each character that is not an ASCII word character.
    name = "".join(c if c.isascii() and (c.isalnum() or c == "_") else "-" for c in pod_name)
    return f"{server}{name}/", server.replace("://", f"://{name.lower()}.", 1)


class Account:
    """One account on the server. `open_account` gives one that is logged in."""

    def __init__(self, client: SolidClient, server: str) -> None:
        self.server = server
        self._client = client
        self._headers = {"accept": "application/json"}
        self._controls: dict[str, Any] = {}

    async def read_controls(self) -> None:
        """The API lists what can be done next, which grows once logged in."""
        response = await self._call(self.server + ".account/")
        controls = response.json_object().get("controls")
        if not response.ok or not isinstance(controls, dict):
            raise BadInput(_NOT_CSS.format(self.server))
        parts = urlsplit(self.server)
        if parts.scheme == "http" and (parts.hostname or "").rpartition(".")[2] != "localhost":
            raise BadInput(
                f"The server's base URL is {self.server}, and it would reject every sign-in: "
                "tokens count only with https or the name localhost. Restart it with "
                f"`--baseUrl http://localhost:{parts.port or 80}/`, or an https base URL."
            )
        self._controls = controls

    async def log_in(self, email: str, password: str) -> bool:
        if "@" not in email or not password:
            raise BadInput("Give an email address, such as ada@example.org, and a password.")
        url = self._control("password", "login", "logging in with a password")
        response = await self._call(url, {"email": email, "password": password})
        if response.status in (401, 403):
            return False
        await self._adopt(_checked(response, "log in"))
        return True

    async def register(self, email: str, password: str) -> None:
        url = self._control("account", "create", "registration")
        await self._adopt(_checked(await self._call(url, {}), "create an account"))
        url = self._control("password", "create", "registration")
        response = await self._call(url, {"email": email, "password": password})
        if "already is a login" in _message(response):
            raise Refused(
                f"{self.server} already has an account for this email address, with another "
                "password. Give that password, or another address."
            )
        _checked(response, "set the account's password")

    async def create_pod(self, name: str) -> str:
        response = await self._call(self._control("account", "pod", "new pods"), {"name": name})
        if "already is a" in _message(response):
            raise BadInput(f"The pod name {name!r} is taken on {self.server}. Choose another.")
        return _text(_checked(response, "create the pod"), "webId")

    async def webids(self) -> list[str]:
        response = await self._call(self._control("account", "webId", "linked WebIDs"))
        links = _checked(response, "list the account's WebIDs").get("webIdLinks")
        return sorted(filter(is_webid, links)) if isinstance(links, dict) else []

    async def choose(self, webid: str | None) -> str:
        """That WebID if the account has it or, given none, the account's only one."""
        webids = await self.webids()
        if not webids:
            raise BadInput(f"This account has no WebID. Create a pod at {self.server}.account/.")
        if webid is None and len(webids) == 1:
            return webids[0]
        if webid is None or webid not in webids:
            problem = "has several WebIDs" if webid is None else "does not have that WebID"
            raise BadInput(f"This account {problem}. Choose from: {', '.join(webids)}")
        return webid

    async def link(self, webid: str) -> str | None:
        """Add an existing WebID, or return the triple that its profile must first hold as proof."""
        url = self._control("account", "webId", "linked WebIDs")
        response = await self._call(url, {"webId": webid})
        asked = str(response.json_object().get("message"))
        if not response.ok and (token := re.search(rf'<{_PROOF}> "([\w-]{{1,100}})"', asked)):
            return f'<{webid}> <{_PROOF}> "{token[1]}" .'
        _checked(response, "link the WebID")
        return None

    async def revoke(self, client_id: str) -> None:
        """Delete these client credentials, if they are the account's."""
        listing = await self._call(
            self._control("account", "clientCredentials", "client credentials")
        )
        known = _checked(listing, "list client credentials").get("clientCredentials")
        url = known.get(client_id) if isinstance(known, dict) else None
        if isinstance(url, str) and url.startswith(self.server):
            response = await self._client.delete(url, headers=self._headers, retries=1)
            _checked(response, "delete client credentials")

    async def issue(self, webid: str) -> Credentials:
        url = self._control("account", "clientCredentials", "client credentials")
        response = await self._call(url, {"name": "overlayd", "webId": webid})
        answer = _checked(response, "create client credentials")
        return Credentials(webid, self.server, _text(answer, "id"), _text(answer, "secret"))

    async def _adopt(self, answer: dict[str, Any]) -> None:
        self._headers["authorization"] = f"CSS-Account-Token {_text(answer, 'authorization')}"
        await self.read_controls()

    def _control(self, group: str, name: str, feature: str) -> str:
        members = self._controls.get(group)
        url = members.get(name) if isinstance(members, dict) else None
        if not isinstance(url, str):
            raise Refused(
                f"{self.server} has {feature} turned off. Ask its operator to turn that on, "
                "or use an account that exists."
            )
        # A password goes only to the server that the user named.
        if not url.startswith(self.server):
            theirs = printable(url.partition(".account/")[0])
            raise BadInput(f"The server at {self.server} calls itself {theirs}. Use that URL.")
        return url

    async def _call(self, url: str, body: dict[str, str] | None = None) -> Response:
        try:
            return await self._client.request(
                "GET" if body is None else "POST",
                url,
                headers={**self._headers, "content-type": "application/json"}
                if body is not None
                else self._headers,
                content=None if body is None else json.dumps(body).encode(),
                max_bytes=MAX_DOCUMENT_BYTES,
                retries=1,
            )
        except Unavailable as error:
            if isinstance(error, ServerError) and error.status == 500 and not self._controls:
                # This is its answer to any Host but its base URL's.
                raise BadInput(
                    f"The server at {self.server} failed (HTTP 500). Community Solid Server does "
                    "so unless called by its exact base URL: write localhost, not 127.0.0.1."
                ) from None
            raise Unavailable(f"Cannot use {self.server}: {error}.") from None
        except Malformed:
            raise BadInput(_NOT_CSS.format(self.server)) from None


def _message(response: Response) -> str:
    return "" if response.ok else printable(response.json_object().get("message", ""))


def _checked(response: Response, action: str) -> dict[str, Any]:
    if response.ok:
        return response.json_object()
    kind = {400: BadInput, 401: Refused, 403: Refused}.get(response.status, OverlaydError)
    raise kind(f"The server would not {action} (HTTP {response.status}). {_message(response)}")


def _text(answer: dict[str, Any], name: str) -> str:
    value = answer.get(name)
    if not isinstance(value, str) or not value or not value.isprintable():
        raise Malformed(f"The server's account API answered without a usable {name!r}.")
    return value
