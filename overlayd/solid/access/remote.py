"""Finding and fetching rule documents over HTTP."""

from overlayd.errors import Malformed, OverlaydError, Refused
from overlayd.solid import rdf, urls
from overlayd.solid.access import plain_rdf
from overlayd.solid.access.modes import MAX_RULES_BYTES
from overlayd.solid.access.rulebook import System
from overlayd.solid.http.client import SolidClient
from overlayd.solid.http.response import Response

ACCEPT_RDF = {"accept": f"{rdf.TURTLE}, {rdf.JSON_LD};q=0.5"}
ACCEPT_RULES = {"accept": plain_rdf.ACCEPT}

_ACR_TYPE = "http://www.w3.org/ns/solid/acp#AccessControlResource"


async def fetch_rules(client: SolidClient, subject: str, url: str) -> Response:
    """`url` gets credentials, so it must come from the subject's server. Raises Malformed."""
    if subject.startswith("https:") and not url.lower().startswith("https:"):
        raise Malformed("the link to it is not https, so no credentials are sent there")
    # Inrupt's authorization host also offers JSON-LD, whose context is in another document.
    accept = ACCEPT_RULES if urls.origin(url) == urls.origin(subject) else {"accept": rdf.TURTLE}
    response = await client.get(url, headers=accept, max_bytes=MAX_RULES_BYTES)
    if urls.origin(response.url) != urls.origin(url):
        # That host was asked without credentials, so even its 404 would mean nothing.
        raise Malformed("it redirects to another host")
    return response


async def open_rules(client: SolidClient, subject: Response) -> tuple[System, str, Response]:
    """The system, URL and current state (200 or 404) of a resource's rules, which need Control."""
    url = subject.link("acl")
    if url is None:
        subject.raise_for_status("looking for the access rules")
        raise OverlaydError(
            f"{subject.url} has no link to its access rules. Check that it is in a Solid pod, "
            "and that you sign in as the pod's owner."
        )
    try:
        response = await fetch_rules(client, subject.url, url)
    except Malformed as error:
        raise Malformed(f"The access rules of {subject.url} are unusable: {error}.") from None
    if response.status == 403:
        raise Refused(
            f"{client.webid} lacks Control on {subject.url}, so it cannot read the access rules. "
            "Use the credentials of the pod's owner."
        )
    if response.status != 404:
        response.raise_for_status("reading the access rules")
    is_acp = _ACR_TYPE in response.links("type") or url == subject.url + System.ACP.value
    return System.ACP if is_acp else System.WAC, url, response
