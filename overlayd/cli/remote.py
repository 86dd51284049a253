"""Calling a node's HTTP API, as a reader or an owner."""

import json
from argparse import Namespace
from typing import Any

import trio

from overlayd.client.folder import node_folder
from overlayd.client.protocol import MAX_REPLY_BYTES, patience
from overlayd.errors import BadInput, Malformed, Unavailable, from_code
from overlayd.solid import urls
from overlayd.solid.http.client import SolidClient
from overlayd.solid.http.transport import Connection, Network
from overlayd.solid.identity.credentials import load_credentials
from overlayd.solid.identity.refresh import ANSWER_SECONDS
from overlayd.wire.request import signed_path

# Registering waits for the node to read, or even build, the index of a pod of any size.
_PATIENCE = 3600.0


def node_url(options: Namespace) -> str:
    if options.via:
        return urls.container(options.via)
    from overlayd.node.config import FILE_NAME, load_config

    folder = node_folder(options.node)
    if not (folder / FILE_NAME).exists():
        raise BadInput(f"There is no node in {folder}. Give a node's address, with --via NODE_URL.")
    url = load_config(folder).http_url
    if url is None:
        raise BadInput("The local node has HTTP turned off. Set http.listen, or use --via.")
    return url


class RemoteNode:
    """`signer` holds the credentials. They go only to the node, and follow no redirect."""

    def __init__(self, url: str, signer: SolidClient) -> None:
        self.url = url
        self._signer = signer

    async def describe(self) -> dict[str, Any]:
        about = await self.call("GET", "v1/node", signed=False, timeout=10)
        if not isinstance(about, dict) or "id" not in about:
            raise self._not_a_node()
        # A proof must name the node as it names itself, and is not handed over for another host.
        own = about.get("url")
        if isinstance(own, str) and own.replace("//localhost:", "//127.0.0.1:") == self.url.replace(
            "//localhost:", "//127.0.0.1:"
        ):
            self.url = own
        return about

    async def call(
        self,
        method: str,
        path: str,
        body: bytes | None = None,
        *,
        signed: bool = True,
        timeout: float = _PATIENCE,
    ) -> Any:
        url = self.url + path
        headers = {"content-type": "application/json"}
        if signed:
            headers |= await self._signer.auth_headers(method, url)
        connection = Connection(Network())
        try:
            with trio.fail_after(timeout):
                response = await connection.exchange(method, url, headers, body, MAX_REPLY_BYTES)
        except (Unavailable, trio.TooSlowError) as error:
            raise Unavailable(
                f"The node at {self.url} cannot be reached ({error or 'it timed out'}). "
                "Check the address, and that the node is running."
            ) from None
        finally:
            await connection.aclose()
        try:
            reply = json.loads(response.content)
            if response.status != 200:
                raise from_code(reply["error"]["code"], str(reply["error"]["message"]))
        except (ValueError, LookupError, TypeError, RecursionError):
            raise self._not_a_node(response.status) from None
        return reply

    def _not_a_node(self, status: int = 200) -> Malformed:
        return Malformed(
            f"{self.url} does not answer as an overlayd node does (HTTP {status}). "
            "--via takes the node's address, not the Solid server's."
        )


def search_over_http(options: Namespace, fields: dict[str, Any]) -> Any:
    credentials = load_credentials(options.credentials) if options.credentials else None
    url = node_url(options)

    async def search() -> Any:
        # A renewal that is cut short loses the login's next refresh token.
        async with SolidClient(credentials, timeout=ANSWER_SECONDS) as signer:
            node = RemoteNode(url, signer)
            body = json.dumps({**fields, "entry": (await node.describe())["id"]}).encode()
            path = signed_path(body) if credentials else "v1/search"
            return await node.call("POST", path, body, timeout=patience(fields))

    return trio.run(search)
