"""Writing pods straight into a Solid server's data folder, far faster than its account API."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from overlayd.errors import BadInput, OverlaydError
from overlayd.lab.data.corpus import (
    AGENTS_FOLDER,
    INDEX_FOLDER,
    PROFILE_FOLDER,
    Document,
    check_path,
    check_pod,
    check_reader,
    url_path,
)
from overlayd.solid import urls
from overlayd.solid.access.acp import ACP
from overlayd.solid.access.grants import Grant, wac_document
from overlayd.solid.access.modes import CONTROL, READ, WRITE
from overlayd.solid.layout import file_name
from overlayd.solid.readers import AUTHENTICATED, PUBLIC, check_webid

_STORAGE = b"@prefix pim: <http://www.w3.org/ns/pim/space#>.\n\n<> a pim:Storage.\n"
_ACP_CLASSES = {PUBLIC: "acp:PublicAgent", AUTHENTICATED: "acp:AuthenticatedAgent"}
_OWN = (READ, WRITE, CONTROL)


def owner_webid(pod_url: str) -> str:
    return f"{urls.container(pod_url)}{PROFILE_FOLDER}/card#me"


def document_url(base_url: str, document: Document) -> str:
    return urls.container(base_url) + url_path(f"{document.pod}/{document.path}")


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
    """Write one server's documents, whatever their `server`, and return its pods' URLs, sorted.

    `progress` is called after each pod, with the number of documents in that pod.
    """
    target = _Target(pods_dir, urls.container(base_url), acp)
    issuer = urls.container(issuer or base_url)
    check_reader(check_webid(node_webid))
    pods = {f"{target.base_url}{pod}/": members for pod, members in _by_pod(documents).items()}
    for pod, members in pods.items():
        owner = Grant(owner_webid(pod), _OWN)
        target.write_rules(pod, [owner])
        target.write(pod + ".meta", _STORAGE)
        _write_card(target, owner.audience.removesuffix("#me"), issuer, storage=True)
        target.write_rules(f"{pod}{INDEX_FOLDER}/", [owner, Grant(node_webid, (READ, WRITE))])
        for document in members:
            url = pod + url_path(document.path)
            target.write_rules(url, [owner, *map(Grant, document.readers)])
            target.write(url, document.content)
        if progress:
            progress(len(members))
    return list(pods)


def write_agent(
    pods_dir: Path, base_url: str, name: str, *, issuer: str | None = None, acp: bool = False
) -> str:
    """Write the public profile of an agent that has no pod, and return its WebID."""
    webid = agent_webid(base_url, name)
    target = _Target(pods_dir, urls.container(base_url), acp)
    _write_card(
        target, webid.removesuffix("#me"), urls.container(issuer or base_url), storage=False
    )
    return webid


def agent_webid(base_url: str, name: str) -> str:
    """The WebID that `write_agent` gives, for callers that need it beforehand."""
    check_pod(name)
    return f"{urls.container(base_url)}{AGENTS_FOLDER}/{url_path(name)}/card#me"


def _by_pod(documents: Iterable[Document]) -> dict[str, list[Document]]:
    """Everything is checked first, so that bad input leaves nothing half written."""
    pods: defaultdict[str, dict[str, Document]] = defaultdict(dict)
    readers: set[str] = set()
    for document in documents:
        check_pod(document.pod)
        check_path(document.path)
        members, path = pods[url_path(document.pod)], url_path(document.path)
        if path in members:
            raise BadInput(
                f"The pod {document.pod!r} has two documents named {document.path!r}. "
                "Rename one, or write each server's documents apart."
            )
        members[path] = document
        readers.update(document.readers)
    for reader in readers:
        check_reader(reader)
    return {pod: list(pods[pod].values()) for pod in sorted(pods)}


@dataclass(frozen=True)
class _Target:
    """A data folder. `Layout.path_of` is not used: it lists a folder for each new file."""

    root: Path
    base_url: str
    acp: bool

    def write(self, url: str, content: bytes, *, suffix: str = "") -> None:
        names = map(file_name, url.removeprefix(self.base_url).split("/"))
        path = self.root / ("/".join(names) + suffix)
        try:
            try:
                path.write_bytes(content)
            except FileNotFoundError:
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)
        except OSError as error:
            raise OverlaydError(
                f"Cannot write {path}: {error.strerror}. "
                "Use an empty, writable folder on a disk with free space."
            ) from None

    def write_rules(self, url: str, grants: Sequence[Grant]) -> None:
        if self.acp:
            self.write(url + ".acr", _acr(url, grants))
        else:
            self.write(url + ".acl", wac_document(url, grants))


def _write_card(target: _Target, url: str, issuer: str, *, storage: bool) -> None:
    card = (
        "@prefix foaf: <http://xmlns.com/foaf/0.1/>.\n"
        "@prefix solid: <http://www.w3.org/ns/solid/terms#>.\n\n"
        "<> a foaf:PersonalProfileDocument; foaf:primaryTopic <#me>.\n"
        f"<#me> a foaf:Agent; solid:oidcIssuer <{issuer}>.\n"
    )
    if storage:
        card += "<#me> <http://www.w3.org/ns/pim/space#storage> <../>.\n"
    target.write_rules(url, [Grant(url + "#me", _OWN), Grant(PUBLIC)])
    target.write(url, card.encode(), suffix="$.ttl")


def _acr(url: str, grants: Sequence[Grant]) -> bytes:
    """Policies that only add readers. A container's members inherit them."""
    links = ["accessControl", "memberAccessControl"] if url.endswith("/") else ["accessControl"]
    lines = [
        f"@prefix acp: <{ACP}>.",
        f"<#rules> a acp:AccessControlResource; acp:resource <{url}>.",
        *(f"<#rules> acp:{link} <#control>." for link in links),
        "<#control> a acp:AccessControl.",
    ]
    for grant in grants:
        modes = ", ".join(f"<{mode}>" for mode in grant.modes)
        agent = _ACP_CLASSES.get(grant.audience, f"<{grant.audience}>")
        lines.append(f"<#control> acp:apply [a acp:Policy; acp:allow {modes};")
        lines.append(f"    acp:anyOf [a acp:Matcher; acp:agent {agent}]].")
    return "\n".join([*lines, ""]).encode()
