"""Client credentials or a login for a WebID, and the file that holds either."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

import msgspec

from overlayd.errors import BadInput, OverlaydError
from overlayd.files import read_up_to, write_atomically
from overlayd.solid.identity import dpop
from overlayd.solid.identity.oauth import Tokens, is_token
from overlayd.solid.readers import is_webid

VERSION = 1
# A login has a version of its own, so that a release without logins asks to be upgraded.
LOGIN_VERSION = 2
# Real files are a few kilobytes. The cap turns a wrong path into a message, not a long wait.
MAX_FILE_BYTES = 64 * 1024

_EXPECTED = (
    'Give the file that `overlayd login` saves, or JSON with "webid", "issuer", "client_id" and '
    '"client_secret".'
)


@dataclass(frozen=True, slots=True)
class Credentials:
    """The client id and secret with which a program signs in as a WebID.

    One of `webid` and `issuer` may be empty: signing in finds it from the other.
    """

    webid: str
    issuer: str
    client_id: str
    client_secret: str = field(repr=False)


@dataclass(frozen=True, slots=True, kw_only=True)
class Login(Credentials):
    """What signing in through a browser gave. Its file, at `path`, is rewritten at each renewal.

    `client_secret` is empty unless the issuer gave one.
    """

    path: Path
    token_endpoint: str
    key: dict[str, str] = field(repr=False, compare=False)
    """The private JWK that the tokens are bound to."""
    created: float
    tokens: Tokens = field(compare=False)


def save_credentials(path: Path, credentials: Credentials) -> None:
    if isinstance(credentials, Login):
        raise BadInput(
            f"{credentials.path} is a person's login, which expires and cannot be copied. "
            "Give client credentials, or for a node run `overlayd connect --self`."
        )
    _write(path, {"version": VERSION, **asdict(credentials)})


def save_login(login: Login) -> None:
    """Call it with the file locked: see `refresh.py`."""
    fields = asdict(login)
    _write(fields.pop("path"), {"version": LOGIN_VERSION, "kind": "login", **fields})


def _write(path: Path, fields: dict[str, object]) -> None:
    text = json.dumps(fields, indent=2) + "\n"
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_atomically(path, text.encode(), mode=0o600)
    except OSError as error:
        raise OverlaydError(f"Cannot write credentials to {path}: {error.strerror}.") from None


def load_credentials(path: Path) -> Credentials:
    """Reads our own files, and the JSON that Community Solid Server and Inrupt's tools print."""
    document = _read(path)
    if (document.get("version"), document.get("kind")) == (LOGIN_VERSION, "login"):
        return _login(path, document)
    fields = {key.lower().replace("_", "").replace("-", ""): v for key, v in document.items()}

    def text(*spellings: str) -> str:
        value = next((fields[name] for name in spellings if fields.get(name) is not None), "")
        if not isinstance(value, str) or not value.strip().isprintable():
            raise BadInput(f"In {path}, the {spellings[0]} is not one line of text. {_EXPECTED}")
        return value.strip()

    version = fields.get("version", VERSION)
    if type(version) is not int or version < 1:
        raise BadInput(f"In {path}, the version is not a whole number from 1. {_EXPECTED}")
    if version > VERSION:
        raise BadInput(f"{path} was written by a newer release of overlayd. Upgrade to read it.")
    client_id, secret = text("clientid", "id"), text("clientsecret", "secret")
    if not client_id or not secret:
        missing = "client secret" if client_id else "client id"
        raise BadInput(f"{path} holds no {missing}. {_EXPECTED}")
    webid, issuer = text("webid"), text("issuer", "oidcissuer", "idp", "provider", "server")
    if not issuer:
        # Community Solid Server hands out the credentials' own URL, which lies under the issuer.
        server, found, _ = text("resource").partition("/.account/")
        issuer = server + "/" if found else ""
    if not webid and not issuer:
        raise BadInput(f"{path} names neither a WebID nor an issuer. {_EXPECTED}")
    for name, url in (("WebID", webid), ("issuer", issuer)):
        if url and not is_webid(url):
            raise BadInput(f"In {path}, the {name} {url[:100]!r} is not an http or https URL.")
    return Credentials(webid, issuer, client_id, secret)


def _login(path: Path, document: dict[str, object]) -> Login:
    from joserfc.errors import JoseError

    try:
        # Resolved, so that every name of the file leads to one lock and one copy.
        login = msgspec.convert(document | {"path": path.resolve()}, Login)
        links = login.webid, login.issuer, login.token_endpoint
        if not (all(map(is_webid, links)) and is_token(login.tokens.access) and "d" in login.key):
            raise ValueError
        dpop.ProofKey(None, login.key).proof("POST", login.token_endpoint)
    except (msgspec.ValidationError, JoseError, ValueError, KeyError):
        raise BadInput(f"The login in {path} is damaged. Run `overlayd login` again.") from None
    return login


def _read(path: Path) -> dict[str, object]:
    data = read_up_to(path, MAX_FILE_BYTES)
    if len(data) > MAX_FILE_BYTES:
        raise BadInput(f"{path} is too large to be a credentials file. {_EXPECTED}")
    try:
        # Given bytes, json finds UTF-8, UTF-16 or UTF-32 itself, with or without a BOM.
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        where = f" (line {error.lineno})" if isinstance(error, json.JSONDecodeError) else ""
        raise BadInput(f"{path} is not valid JSON{where}. {_EXPECTED}") from None
    if not isinstance(document, dict):
        raise BadInput(f"{path} is not a credentials file. {_EXPECTED}")
    return document
