"""Writing pods straight into a Solid server's data folder, far faster than its account API."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from overlayd.errors import BadInput, OverlaydError
from overlayd.lab.corpus import (
    AGENTS_FOLDER,
    INDEX_FOLDER,
    PROFILE_FOLDER,
    Document,
    check_path,
    check_pod,
)
from overlayd.solid import urls
from overlayd.solid.layout import file_name
from overlayd.solid.readers import AUTHENTICATED, PUBLIC, check_webid

_STORAGE = b"@prefix pim: <http://www.w3.org/ns/pim/space#>.\n\n<> a pim:Storage.\n"
_ACL = "@prefix acl: <http://www.w3.org/ns/auth/acl#>.\n"
_FOAF = "@prefix foaf: <http://xmlns.com/foaf/0.1/>.\n"
_ACP = "@prefix acp: <http://www.w3.org/ns/solid/acp#>.\n"

_WAC_CLASSES = {PUBLIC: "foaf:Agent", AUTHENTICATED: "acl:AuthenticatedAgent"}
_ACP_CLASSES = {PUBLIC: "acp:PublicAgent", AUTHENTICATED: "acp:AuthenticatedAgent"}
_MODES = {
    "owner": "acl:Read, acl:Write, acl:Control",
    "node": "acl:Read, acl:Write",
    "readers": "acl:Read",
}


def owner_webid(pod_url: str) -> str:
    return f"{urls.container(pod_url)}{PROFILE_FOLDER}/card#me"


def document_url(base_url: str, document: Document) -> str:
    names = [document.pod, *document.path.split("/")]
    return urls.container(base_url) + "/".join(map(urls.encode_segment, names))


def write_pods(
    pods_dir: Path,
    base_url: str,
    documents: Iterable[Document],
    *,
    node_webid: str,
    issuer: str | None = None,
    acp: bool = False,
    progress: Callable[[int], None] | None = None,
) -> list[str]:
    """Write one server's documents, whatever their `server`, and return its pods' URLs.

    `progress` is called after each pod, with the number of documents in that pod.
    """
    base_url = urls.container(base_url)
    issuer = urls.container(issuer or base_url)
    check_webid(node_webid)
    pods = _by_pod(documents)
    with _writing_to(pods_dir):
        pods_dir.mkdir(parents=True, exist_ok=True)
        for pod, members in pods.items():
            segment = urls.encode_segment(pod)
            folder = pods_dir / file_name(segment)
            owner = owner_webid(base_url + segment)
            _write_rules(folder, "", acp, owner=[owner])
            (folder / ".meta").write_bytes(_STORAGE)
            _write_card(folder / PROFILE_FOLDER, owner, issuer, acp, storage=True)
            _write_rules(folder / INDEX_FOLDER, "", acp, owner=[owner], node=[node_webid])
            for document in members:
                *above, name = map(urls.encode_segment, document.path.split("/"))
                parent = folder.joinpath(*map(file_name, above))
                _write_rules(parent, name, acp, owner=[owner], readers=document.readers)
                (parent / file_name(name)).write_bytes(document.content)
            if progress:
                progress(len(members))
    return [f"{base_url}{urls.encode_segment(pod)}/" for pod in pods]


def write_agent(
    pods_dir: Path, base_url: str, name: str, *, issuer: str | None = None, acp: bool = False
) -> str:
    """Write the public profile of an agent that has no pod, and return its WebID."""
    webid = agent_webid(base_url, name)
    folder = pods_dir / AGENTS_FOLDER / file_name(urls.encode_segment(name))
    with _writing_to(pods_dir):
        _write_card(folder, webid, urls.container(issuer or base_url), acp, storage=False)
    return webid


def agent_webid(base_url: str, name: str) -> str:
    """The WebID that `write_agent` gives, for callers that need it beforehand."""
    check_pod(name)
    return f"{urls.container(base_url)}{AGENTS_FOLDER}/{urls.encode_segment(name)}/card#me"


def _by_pod(documents: Iterable[Document]) -> dict[str, list[Document]]:
    """Everything is checked first, so that bad input leaves nothing half written."""
    pods: defaultdict[str, dict[str, Document]] = defaultdict(dict)
    readers: set[str] = set()
    for document in documents:
        check_path(document.path)
        if document.path in pods[document.pod]:
            raise BadInput(
                f"The pod {document.pod!r} has two documents named {document.path!r}. "
                "Rename one, or write each server's documents apart."
            )
        pods[document.pod][document.path] = document
        readers.update(document.readers)
    for pod in pods:
        check_pod(pod)
    for reader in readers - {PUBLIC, AUTHENTICATED}:
        check_webid(reader)
    return {pod: list(pods[pod].values()) for pod in sorted(pods)}


@contextmanager
def _writing_to(pods_dir: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OverlaydError(
            f"Cannot write {error.filename or pods_dir}: {error.strerror}. "
            "Use an empty, writable folder on a disk with free space."
        ) from None


def _write_card(folder: Path, webid: str, issuer: str, acp: bool, *, storage: bool) -> None:
    _write_rules(folder, "card", acp, owner=[webid], readers=[PUBLIC])
    card = (
        f"{_FOAF}@prefix solid: <http://www.w3.org/ns/solid/terms#>.\n\n"
        "<> a foaf:PersonalProfileDocument; foaf:primaryTopic <#me>.\n"
        f"<#me> a foaf:Agent; solid:oidcIssuer <{issuer}>.\n"
    )
    if storage:
        card += "<#me> <http://www.w3.org/ns/pim/space#storage> <../>.\n"
    (folder / "card$.ttl").write_bytes(card.encode())


def _write_rules(folder: Path, segment: str, acp: bool, **roles: Sequence[str]) -> None:
    """Write the rules of a document in a folder or, with no segment, of the folder and below."""
    granted = {role: audiences for role, audiences in roles.items() if audiences}
    text = _acp_rules(segment, granted) if acp else _wac_rules(segment, granted)
    path = folder / (file_name(segment) + (".acr" if acp else ".acl"))
    try:
        path.write_bytes(text.encode())
    except FileNotFoundError:
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text.encode())


def _wac_rules(segment: str, roles: dict[str, Sequence[str]]) -> str:
    lines = [_ACL + _FOAF]
    for role, audiences in roles.items():
        lines.append(f"<#{role}> a acl:Authorization;")
        lines.append(f"    acl:accessTo <./{segment}>;")
        if not segment:
            lines.append("    acl:default <./>;")
        lines += [
            f"    acl:agentClass {_WAC_CLASSES[one]};"
            if one in _WAC_CLASSES
            else f"    acl:agent <{one}>;"
            for one in audiences
        ]
        lines.append(f"    acl:mode {_MODES[role]}.\n")
    return "\n".join(lines)


def _acp_rules(segment: str, roles: dict[str, Sequence[str]]) -> str:
    controls = ", ".join(f"<#{role}>" for role in roles)
    lines = [_ACL + _ACP, "<#root> a acp:AccessControlResource;"]
    lines.append(f"    acp:resource <./{segment}>;")
    if not segment:
        lines.append(f"    acp:memberAccessControl {controls};")
    lines.append(f"    acp:accessControl {controls}.\n")
    for role, audiences in roles.items():
        agents = ", ".join(_ACP_CLASSES.get(one, f"<{one}>") for one in audiences)
        lines.append(f"<#{role}> a acp:AccessControl; acp:apply [")
        lines.append(f"    a acp:Policy; acp:allow {_MODES[role]};")
        lines.append(f"    acp:anyOf [a acp:Matcher; acp:agent {agents}]\n].\n")
    return "\n".join(lines)
