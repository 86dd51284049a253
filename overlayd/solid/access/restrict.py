"""Closing a container to all but its owner and one node."""

from overlayd.errors import Malformed, OverlaydError
from overlayd.solid import rdf, urls
from overlayd.solid.access import plain_rdf
from overlayd.solid.access.grants import Grant, acp_document, index_grants, wac_document
from overlayd.solid.access.remote import open_rules
from overlayd.solid.access.rulebook import System
from overlayd.solid.http.client import SolidClient
from overlayd.solid.http.response import Response

__all__ = ["Grant", "restrict", "wac_document"]


async def restrict(
    client: SolidClient, container: str, *, owner: str, node: str, node_writes: bool
) -> None:
    """Create the container if need be, and close it whatever its ancestors grant.

    Its members inherit these rules. Nothing is written if they are already in place.
    """
    container = urls.container(container)
    grants = index_grants(owner, node, node_writes=node_writes)
    documents = {
        System.WAC: wac_document(container, grants),
        System.ACP: acp_document(container, grants),
    }
    head = await client.head(container)
    if head.status == 404:
        created = await client.put(container, b"", rdf.TURTLE, headers={"if-none-match": "*"})
        if created.status not in (409, 412):  # Somebody else was quicker.
            created.raise_for_status("creating the index container")
        head = await client.head(container)
    system, url, current = await open_rules(client, head)
    if not _says(current, documents[system]):
        written = await client.put(url, documents[system], rdf.TURTLE)
        written.raise_for_status("writing the index container's access rules")
    async with SolidClient(parallel=1) as stranger:
        status = (await stranger.get(container)).status
    if status not in (401, 403, 404):
        raise OverlaydError(
            f"{container} still answers strangers (HTTP {status}) after it was restricted, so an "
            "index there would not be private. Check that the server enforces access rules."
        )


def _says(current: Response, wanted: bytes) -> bool:
    """Compared as graphs, since a server may write them out in its own way."""
    try:
        found = plain_rdf.parse(current.content, current.url, current.media_type)
    except Malformed:
        return False
    return current.ok and found.triples() == rdf.parse(wanted, current.url).triples()
