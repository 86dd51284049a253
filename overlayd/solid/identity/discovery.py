"""Reading the two documents that tie a WebID to its issuer: profile and OpenID configuration."""

from overlayd.errors import Malformed
from overlayd.solid import turtle
from overlayd.solid.http.response import Response

OIDC_ISSUER = "http://www.w3.org/ns/solid/terms#oidcIssuer"
# Turtle first: every Solid server offers it, and it needs no remote context.
PROFILE_TYPES = "text/turtle, application/n-triples;q=0.8, application/ld+json;q=0.5"
# Profiles and key sets are a few kilobytes. This leaves room for some thousands of friends.
MAX_DOCUMENT_BYTES = 256 * 1024
# A long prefix, used many times, makes a small profile expand to gigabytes. Real ones grow tenfold.
MAX_EXPANDED_BYTES = 32 * 1024 * 1024
# The parser recurses in native code, where running out of stack ends the process: on JSON-LD's
# objects and term definitions. Real profiles have a few dozen.
MAX_RECURSION = 200
# People have one or two.
MAX_LISTED_ISSUERS = 32


def same_issuer(one: str, other: str) -> bool:
    """Whether two spellings lead to one configuration, for issuers that people type in.

    A profile must list a token's issuer exactly, as Community Solid Server requires.
    """
    return one.removesuffix("/") == other.removesuffix("/")


def configuration_url(issuer: str) -> str:
    return issuer.removesuffix("/") + "/.well-known/openid-configuration"


def listed_issuers(webid: str, profile: Response) -> list[str]:
    """Those that Community Solid Server would find, however sloppy the profile's other links.

    Raises Malformed. A stranger wrote the profile, so it is streamed and never kept whole.
    """
    import pyoxigraph as ox

    data = profile.content.removeprefix(b"\xef\xbb\xbf")
    # Turtle includes N-Triples. RDF/XML is left out because its entities expand without limit.
    is_json = profile.media_type in ("application/ld+json", "application/json")
    syntax = ox.RdfFormat.JSON_LD if is_json else ox.RdfFormat.TURTLE
    # After each of these marks the parser may hold one more IRI, at most as long as the document.
    marks = (b"[", b"{", b",") if is_json else (b"[", b"prefix", b"base")
    held = sum(map(data.lower().count, marks))
    too_complex = Malformed("it is too complex")
    if held * len(data) > MAX_EXPANDED_BYTES or (is_json and held > MAX_RECURSION):
        raise too_complex
    if not is_json:
        text = turtle.mend(data)
        if line := turtle.unreadable_line(text):
            raise Malformed(f"it is not valid Turtle at line {line}")
        data = text.encode()
    issuers, expanded = [], 0
    try:
        wanted = (f"<{webid}>", OIDC_ISSUER, ox.DefaultGraph())
        for quad in ox.parse(data, syntax, base_iri=profile.url, lenient=not is_json):
            if (expanded := expanded + len(str(quad))) > MAX_EXPANDED_BYTES:
                raise too_complex
            stated = (str(quad.subject), quad.predicate.value, quad.graph_name)
            if stated == wanted and isinstance(quad.object, ox.NamedNode | ox.Literal):
                issuers.append(quad.object.value)
    except (SyntaxError, ValueError) as error:
        kind = "JSON-LD that holds its own context" if is_json else "Turtle"
        line = getattr(error, "lineno", None)
        raise Malformed(f"it is not valid {kind}" + (f" at line {line}" if line else "")) from None
    return issuers[:MAX_LISTED_ISSUERS]


def endpoint(issuer: str, configuration: Response, name: str) -> str:
    """One URL from an issuer's configuration. Raises Malformed if that is not the issuer's own."""
    document = configuration.json_object()
    named, url = document.get("issuer"), document.get(name)
    if not configuration.ok or not isinstance(named, str):
        raise Malformed("it has no OpenID configuration")
    if not same_issuer(named, issuer):
        raise Malformed("its OpenID configuration names another issuer")
    schemes = ("https://",) if issuer.startswith("https:") else ("https://", "http://")
    if not isinstance(url, str) or not url.startswith(schemes):
        raise Malformed(f"its OpenID configuration has no usable {name}")
    return url
