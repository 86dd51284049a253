"""What an HTTP request ends in: a response, or one of three errors."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import urljoin

import msgspec

from overlayd.errors import Malformed, OverlaydError, Refused, Unavailable

_QUOTED = r'"(?:[^"\\]|\\.)*+"?'
_LINK = rf'<([^<>]*+)>((?:[^,"<]|{_QUOTED})*+)'
_PARAMETER = rf';\s*+([^\s=;"]++)\s*+=\s*+({_QUOTED}|[^\s;"]*+)'


class Unreachable(Unavailable):
    """No connection could be made, or it broke. Other requests to the server will fail too."""


class ServerError(Unavailable):
    """The server kept answering 429 or 5xx."""

    def __init__(self, status: int) -> None:
        state = "is overloaded" if status in (429, 503) else "failed"
        super().__init__(f"the server {state} (HTTP {status})")
        self.status = status


class TooLarge(Malformed):
    """The body is longer than the caller allows."""


class Headers(Mapping[str, str]):
    """Names ignore case, and a repeated header's values are joined with commas."""

    def __init__(self, pairs: Iterable[tuple[str, str]] = ()) -> None:
        self._values: dict[str, str] = {}
        for name, value in pairs:
            earlier = self._values.get(name := name.lower())
            self._values[name] = value if earlier is None else f"{earlier}, {value}"

    def __getitem__(self, name: str) -> str:
        return self._values[name.lower()]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


@dataclass(frozen=True, slots=True)
class Response:
    """A server's answer, with its body read."""

    status: int
    headers: Mapping[str, str]
    content: bytes
    url: str
    """Where the content came from, after redirects."""
    attempts: int = 1
    """HTTP requests made for it, counting retries and redirects but not signing in."""

    @property
    def ok(self) -> bool:
        return 200 <= self.status < 300

    @property
    def etag(self) -> str | None:
        return self.headers.get("etag")

    @property
    def media_type(self) -> str:
        """In lower case and without parameters. Empty if the server named none."""
        return self.headers.get("content-type", "").partition(";")[0].strip().lower()

    @property
    def charset(self) -> str | None:
        return _parameters(self.headers.get("content-type", "")).get("charset", "").lower() or None

    @property
    def is_from_css(self) -> bool:
        """Whether it says that it comes from Community Solid Server."""
        return "Community Solid Server" in self.headers.get("x-powered-by", "")

    @property
    def is_from_nss(self) -> bool:
        """Whether it says that it comes from Node Solid Server."""
        return self.headers.get("x-powered-by", "").startswith("solid-server")

    def links(self, rel: str) -> list[str]:
        """The absolute target of each Link header with this relation."""
        found = []
        for target, rest in re.findall(_LINK, self.headers.get("link", "")):
            parameters = _parameters(rest)
            # An anchor makes it a statement about some other resource.
            if rel.lower() in parameters.get("rel", "").lower().split() and (
                "anchor" not in parameters
            ):
                try:
                    found.append(urljoin(self.url, target.strip()))
                except ValueError:
                    continue
        return found

    def link(self, rel: str) -> str | None:
        return next(iter(self.links(rel)), None)

    def json_object(self) -> dict[str, Any]:
        """The body as a JSON object. Empty if it is anything else."""
        try:
            return msgspec.json.decode(
                self.content.removeprefix(b"\xef\xbb\xbf"), type=dict[str, Any]
            )
        except (ValueError, RecursionError, msgspec.DecodeError):
            return {}

    def raise_for_status(self, doing: str) -> None:
        """Raise unless 2xx or 304. `doing` ends "Failed while ...", as in "writing the index"."""
        if self.ok or self.status == 304:
            return
        failed = f"Failed while {doing} (HTTP {self.status})"
        match self.status:
            case 401:
                raise Refused(
                    f"{failed}: the server does not know who is asking. Give credentials. If you "
                    "did, check this machine's clock, that the WebID's profile lists its issuer, "
                    "and that the server's base URL is https or localhost (not 127.0.0.1)."
                )
            case 403:
                raise Refused(f"{failed}: this WebID is not allowed to. Check the access rules.")
            case 404 | 410:
                raise OverlaydError(f"{failed}: there is nothing at that address.")
            case 409 | 412:
                raise OverlaydError(f"{failed}: something else is there, or changed it meanwhile.")
            case 413:
                raise OverlaydError(f"{failed}: it is too large, or the pod's quota is used up.")
            case status if status in (408, 429) or status >= 500:
                raise Unavailable(f"{failed}: the server is busy or broken. Try again later.")
        raise OverlaydError(f"{failed}.")


def printable(text: object, limit: int = 200) -> str:
    """Another program's words, made fit for one line of a message."""
    return "".join(char if char.isprintable() else " " for char in str(text)[:limit])


def _parameters(text: str) -> dict[str, str]:
    pairs = re.findall(_PARAMETER, text)
    return {name.lower(): value.strip('"') for name, value in reversed(pairs)}
