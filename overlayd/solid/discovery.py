"""Reading the two documents that tie a WebID to its issuer: profile and OpenID configuration."""

from overlayd.errors import Malformed
from overlayd.solid import rdf
from overlayd.solid.response import Response

OIDC_ISSUER = "http://www.w3.org/ns/solid/terms#oidcIssuer"
# Turtle first: every Solid server offers it, and it needs no remote context.
PROFILE_TYPES = "text/turtle, application/n-triples;q=0.8, application/ld+json;q=0.5"
# Profiles and key sets are a few kilobytes, but some profiles list thousands of friends.
MAX_DOCUMENT_BYTES = 1024 * 1024


def same_issuer(one: str, other: str) -> bool:
    """Profiles and issuers disagree on the last slash in the wild, and servers accept either."""
    return one.removesuffix("/") == other.removesuffix("/")


def configuration_url(issuer: str) -> str:
    return issuer.removesuffix("/") + "/.well-known/openid-configuration"


def listed_issuers(webid: str, profile: Response) -> list[str]:
    """Raises Malformed if the profile is not RDF."""
    # RDF/XML is left out because its entities can expand without limit.
    known = (rdf.JSON_LD, "application/n-quads")
    media_type = profile.media_type if profile.media_type in known else rdf.TURTLE
    return rdf.parse(profile.content, profile.url, media_type).objects(webid, OIDC_ISSUER)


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
