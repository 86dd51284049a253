"""People who can sign in to a cluster's search page, through its test issuer."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from overlayd.lab.cluster.seeding import agent_webid, owner_webid
from overlayd.lab.data import synthetic
from overlayd.lab.data.corpus import Document, url_path
from overlayd.lab.podhost.config import DemoReader

_MADE_UP = (synthetic.DOCTOR, synthetic.RESEARCHER)


def agent_name(label: str) -> str:
    return label.removeprefix("a ").replace(" ", "-")


def stand_in(solid: str, label: str) -> str:
    """A corpus's WebIDs cannot be proven here, so one on this server shares each one's access."""
    return agent_webid(solid, agent_name(label))


def recast(document: Document, people: Mapping[str, str], solid: str) -> Document:
    """A corpus's own WebIDs keep their access. The demo's made-up ones give way."""
    cast = {webid: label for label, webid in people.items() if webid in document.readers}
    kept = [reader for reader in document.readers if reader not in cast or reader not in _MADE_UP]
    return replace(document, readers=(*kept, *(stand_in(solid, label) for label in cast.values())))


def offered(
    people: Mapping[str, str], documents: Sequence[Document], solid: str
) -> tuple[DemoReader, ...]:
    """The stand-ins, and the owner of one pod on the first server, whose address is `solid`."""
    readers = [DemoReader(label.capitalize(), stand_in(solid, label)) for label in people]
    pod = next((document.pod for document in documents if document.server == 0), None)
    if readers and pod:
        readers.append(DemoReader(f"The owner of {pod}", owner_webid(solid + url_path(pod))))
    return tuple(readers)
