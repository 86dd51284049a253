"""What a node signs in with, in its folder: client credentials, or the keys of its own issuer."""

from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

import msgspec

from overlayd.errors import BadInput, OverlaydError
from overlayd.files import read_up_to, write_atomically
from overlayd.mesh import addresses
from overlayd.node.config import FILE_NAME, Config, is_wildcard
from overlayd.solid.identity.credentials import (
    MAX_FILE_BYTES,
    Credentials,
    load_credentials,
    save_credentials,
)
from overlayd.solid.identity.self_issuer import SelfIssuer
from overlayd.solid.readers import is_webid

NodeCredentials = Credentials | SelfIssuer

NEW_WEBID = "`overlayd connect --new-webid`, with or without --self"
RESTORE_WEBID = (
    "If the node served its own WebID, `overlayd connect --self` restores it. "
    "If it had an account, run `overlayd connect --renew`."
)
_LOCAL_HOSTS = ("localhost", "127.0.0.1", "::1")


def load_identity(path: Path) -> NodeCredentials:
    fields = None
    with suppress(msgspec.DecodeError, RecursionError, UnicodeDecodeError):
        fields = msgspec.json.decode(read_up_to(path, MAX_FILE_BYTES))
    if not isinstance(fields, dict) or fields.get("kind") != "self-issuer":
        return load_credentials(path)
    from joserfc.errors import JoseError

    if isinstance(version := fields.get("version"), int) and version > 2:
        raise BadInput(f"{path} was written by a newer release of overlayd. Upgrade to read it.")
    with suppress(msgspec.ValidationError, JoseError, ValueError, KeyError):
        issuer = msgspec.convert(fields, SelfIssuer)
        if is_webid(issuer.webid) and all(key.load().is_private for key in issuer.keys):
            return issuer
    raise BadInput(
        f"The node's key in {path} is damaged. Delete the file and run `overlayd connect --self`, "
        "which makes a new key for the same WebID."
    )


def identity_in(folder: Path, config: Config) -> NodeCredentials | None:
    path = folder / config.solid.credentials
    return load_identity(path) if path.exists() else None


def save_identity(path: Path, credentials: NodeCredentials) -> None:
    if isinstance(credentials, SelfIssuer):
        save_secret(path, credentials)
    else:
        save_credentials(path, credentials)


def save_secret(path: Path, secret: msgspec.Struct) -> None:
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_atomically(path, msgspec.json.format(msgspec.json.encode(secret)) + b"\n", mode=0o600)
    except OSError as error:
        raise OverlaydError(f"Cannot write {path}: {error.strerror}.") from None


def issuer_url(config: Config) -> str:
    """Where the Solid server can fetch the node's own profile and keys, and will believe them.

    Community Solid Server takes a WebID only with https or the name localhost.
    """
    url, listen = config.http_url, config.http.listen
    if not url or not listen:
        raise BadInput(f"A node serves its own WebID over HTTP. Set http.listen in {FILE_NAME}.")
    if url.startswith("https:") or is_localhost(url):
        return url
    host, port = addresses.split(listen)
    on_this_machine = urlsplit(url).hostname in _LOCAL_HOSTS or is_localhost(config.server or "")
    if on_this_machine and (host in _LOCAL_HOSTS or is_wildcard(listen)):
        return f"http://localhost:{port}/"
    raise BadInput(
        f"Solid servers would not believe a WebID at {url}, because it is plain http. "
        f"Set http.url in {FILE_NAME} to an https address of this node."
    )


def is_localhost(url: str) -> bool:
    return (urlsplit(url).hostname or "").rpartition(".")[2] == "localhost"
