"""Canonical resource URLs, and which pod or server they lie in."""

import re
from urllib.parse import quote, unquote, urlsplit

from overlayd.errors import BadInput

MAX_URL_LENGTH = 2048

_DEFAULT_PORTS = {"http": 80, "https": 443}
# Most URLs are plainly canonical already, and parsing one takes thirty times as long as this.
PLAIN_PATTERN = (
    r"https?://(?:[a-z0-9-]{1,63}+\.)*+[a-z0-9-]{1,63}+(?::(?:[1-9][0-9]{3}|[1-5][0-9]{4}))?"
    r"(?=/)(?:/\.?[\w~-][\w.~-]*+)*+/?"
)
_PLAIN = re.compile(PLAIN_PATTERN, re.ASCII)
# The characters that Windows forbids in a file name, which Community Solid Server stores escaped.
_ESCAPED_TWICE = re.compile(r"%25(3[ACEF]|22|7C|2A)")
_FORBIDDEN = re.compile(r"%(?:25)?(?:3[ACEF]|22|7C|2A)|\*")


def encode_segment(name: str) -> str:
    """One path segment as JavaScript's encodeURIComponent writes it, which Solid servers expect."""
    return quote(name, safe="!'()*~")


def is_plain(url: str) -> bool:
    """Whether a URL is canonical, and has no escape or anything else that needs parsing."""
    return len(url) <= MAX_URL_LENGTH and _PLAIN.fullmatch(url) is not None


def canonical(url: str) -> str:
    """The one spelling of a resource's URL: no query, fragment, default port or needless escape."""
    if is_plain(url):
        return url
    try:
        parts = urlsplit(url.strip())
        host, port = parts.hostname, parts.port
        segments = [unquote(segment, errors="strict") for segment in parts.path.split("/")[1:]]
        if parts.scheme not in _DEFAULT_PORTS or not host or parts.username is not None:
            raise ValueError
        if "." in segments or ".." in segments or len(url) > MAX_URL_LENGTH:
            raise ValueError
        host = f"[{host}]" if ":" in host else host.encode("idna").decode()
        if not host.isprintable() or set(host) & set(' <>"{}|\\^`%'):
            raise ValueError
        path = "/".join(map(encode_segment, segments))
    except ValueError:
        raise BadInput(
            f"{url[:100]!r} is not a usable URL. Give an http or https address, "
            "such as https://pods.example/ada/."
        ) from None
    suffix = "" if port in (None, _DEFAULT_PORTS[parts.scheme]) else f":{port}"
    return f"{parts.scheme}://{host}{suffix}/{path}"


def usual_spelling(url: str) -> str:
    """Of the canonical URLs that Community Solid Server maps to one file, the least escaped."""
    if "%" not in url:
        return url
    return _ESCAPED_TWICE.sub(lambda found: "*" if found[1] == "2A" else "%" + found[1], url)


def same_file(first: str, second: str) -> bool:
    """Whether Community Solid Server keeps two URLs in one file, as `a%3Ab` and `a%253Ab`."""
    return usual_spelling(first) == usual_spelling(second)


def has_other_spellings(url: str) -> bool:
    return ("%" in url or "*" in url) and _FORBIDDEN.search(url) is not None


def container(url: str) -> str:
    """The canonical URL of a pod, server or folder, with its last slash."""
    return canonical(url).rstrip("/") + "/"


def origin(url: str) -> str:
    """Scheme, host and port of a canonical URL."""
    return "/".join(url.split("/", 3)[:3])


def parent(url: str) -> str | None:
    """The container that holds a canonical URL, or None for a server's root."""
    if url == origin(url) + "/":
        return None
    return url[: url.rstrip("/").rindex("/") + 1]


def on_server(url: str, server: str) -> bool:
    """Whether a canonical URL is under a server's base URL, or under it on a subdomain."""
    if url.startswith(server):
        return True
    scheme, _, host, path = server.split("/", 3)
    its_origin = origin(url)
    return (
        its_origin.startswith(scheme + "//")
        and its_origin.endswith("." + host)
        and url.startswith(f"{its_origin}/{path}")
    )
