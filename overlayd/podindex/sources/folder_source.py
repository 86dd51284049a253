"""A pod read straight from the Solid server's data folder."""

import errno
import os
from collections.abc import Sequence
from functools import partial

from overlayd.env import Env
from overlayd.errors import BadInput, Malformed, Unavailable
from overlayd.podindex.extract import formats, isolated
from overlayd.podindex.sources.findings import Findings, skipped
from overlayd.podindex.sources.folder_walk import Walk, file_stamp, public_graph
from overlayd.podindex.sources.source import (
    MAX_DOCUMENT_BYTES,
    Note,
    Resource,
    Survey,
    Text,
    settling_ms,
)
from overlayd.podindex.sources.witness import Witness, witness_of
from overlayd.solid import urls
from overlayd.solid.access import groups
from overlayd.solid.access.modes import CONTROL
from overlayd.solid.access.rulebook import Rulebook, System, lineage
from overlayd.solid.http.fetch import Fetch
from overlayd.solid.layout import Layout
from overlayd.solid.readers import AUTHENTICATED, PUBLIC

_Loaded = tuple[bytes, str, str | None, str]  # Content, media type, charset and URL.
_LASTING_ERRORS = (0, errno.ENOENT, errno.ENOTDIR, errno.ELOOP, errno.EACCES, errno.ENAMETOOLONG)


class FolderSource:
    """`fetch` gets group documents from other servers; the default reaches public hosts only."""

    def __init__(
        self, layout: Layout, pod: str, *, env: Env | None = None, fetch: Fetch | None = None
    ) -> None:
        self.pod = urls.container(pod)
        if layout.top_of(self.pod) is None:
            raise BadInput(f"The pod {self.pod} is not on the server {layout.base_url}.")
        self._layout = layout
        self._env = env or Env()
        self._fetch = fetch
        self._surveyed = 0.0
        self.overtaken = False

    async def survey(self, exclude: Sequence[str] = ()) -> Survey:
        self._surveyed, self.overtaken = self._env.now(), False
        findings = Findings(self.pod, exclude)
        found = await self._env.offload(partial(self._walk, findings))
        if isinstance(found, Survey):
            return found
        rulebook, elsewhere = found
        check = self._layout.dialect.check_rules
        rulebook.groups.update(await groups.fetch_members(elsewhere, self._fetch, check=check))
        return await self._env.offload(partial(findings.survey, rulebook))

    def survey_locally(self, exclude: Sequence[str]) -> Survey | None:
        """None if the rules name a group on another server. Blocks on the disk."""
        self._surveyed, self.overtaken = self._env.now(), False
        found = self._walk(Findings(self.pod, exclude))
        return found if isinstance(found, Survey) else None

    async def read(self, resources: Sequence[Resource]) -> list[Text | Note]:
        texts = await self._env.offload(lambda: [self.read_inline(one) for one in resources])
        return [
            text or await self._read_isolated(resource)
            for resource, text in zip(resources, texts, strict=True)
        ]

    def index_is_private(self, container_url: str, node_webid: str) -> str | None:
        """Why others than the node and those who control the pod might read or write there.

        None if they cannot. Blocks on the disk.
        """
        container = urls.container(container_url)
        if not container.startswith(self.pod):
            return f"{container} is not in the pod"
        findings = Findings(self.pod, ())
        walk = Walk(self._layout, findings, self._env.now)
        return self._exposure(container, node_webid, walk, findings)

    def witness_privacy(self, container: str, node_webid: str) -> Witness | None:
        """All that `index_is_private` rests on, if it finds no fault. Blocks on the disk."""
        began, findings = self._env.now(), Findings(self.pod, ())
        walk = Walk(self._layout, findings, self._env.now)
        if self._exposure(container, node_webid, walk, findings):
            return None
        # A group's members are in other files, and so are the rules that let it be read.
        return None if findings.names_groups else witness_of(walk.paths(), began)

    def _exposure(
        self, container: str, node_webid: str, walk: Walk, findings: Findings
    ) -> str | None:
        walk.look_above(container)
        if os.path.isdir(self._layout.locate(container)):
            walk.descend(container)
        rulebook = walk.rulebook(self.pod)
        self._add_local_groups(rulebook, findings)
        if not rulebook.systems:
            return "the pod has no access rules"
        if findings.notes:
            note = min(findings.notes, key=lambda note: note.url)
            return f"{note.url} cannot be checked ({note.reason})"
        owners = rulebook.readers(self.pod, CONTROL).audiences - {PUBLIC, AUTHENTICATED}
        ruled = {url for url in walk.ruled if url.startswith(container)}
        # No file has this name, so it stands for every member that is yet to be written.
        members = {url + "\0" for url in {container, *ruled} if url.endswith("/")}
        for url in sorted({container, *ruled, *members}):
            if broken := rulebook.broken(url):
                return f"{broken.url} is unusable: {broken.problem}"
            if others := rulebook.suspects(url) - owners - {node_webid}:
                where = f"members of {url[:-1]}" if url in members else url
                return f"the rules let {_describe(others)} use {where}"
        return None

    def _walk(self, findings: Findings) -> Survey | tuple[Rulebook, dict[str, list[str]]]:
        """The survey, unless it has to wait for groups on other servers."""
        walk = Walk(self._layout, findings, self._env.now)
        walk.look_above(self.pod)
        if not findings.all_excluded:
            walk.descend(self.pod)
        rulebook = walk.rulebook(self.pod)
        walk.note_unused_rules(rulebook)
        containers = [url for url in findings.depends_on if url.endswith("/")]
        containers += filter(self._layout.top_of, lineage(self.pod))
        findings.depends_on.update(
            url + system.value for system in rulebook.systems or System for url in containers
        )
        elsewhere = self._add_local_groups(rulebook, findings)
        return (rulebook, elsewhere) if elsewhere else findings.survey(rulebook)

    def _add_local_groups(self, rulebook: Rulebook, findings: Findings) -> dict[str, list[str]]:
        """Returns the group documents that are on other servers."""
        elsewhere = {}
        for url, names in groups.by_document(rulebook.wanted_groups()).items():
            findings.depends_on.add(url)
            findings.names_groups = True
            if self._layout.top_of(url) is None:
                elsewhere[url] = names
            elif graph := public_graph(self._layout, url, findings):
                rulebook.groups.update(groups.members_in(graph, names))
        return elsewhere

    def _load(self, resource: Resource) -> _Loaded | Note:
        if not formats.is_supported(resource.media_type, resource.url):
            return skipped(resource, formats.unsupported(resource.media_type))
        if not resource.url.startswith(self.pod):
            return skipped(resource, "it is not in the pod")
        try:
            path = self._layout.locate(resource.url)
            content = self._layout.read(path, MAX_DOCUMENT_BYTES)
            self.overtaken |= self._is_newer(os.lstat(path), resource)
            return content, *self._layout.declared(path), resource.url
        except (BadInput, Malformed) as error:
            return skipped(resource, error)
        except FileNotFoundError:
            return skipped(resource, "it has gone", passing=True)
        except OSError as error:
            if error.errno in _LASTING_ERRORS:
                return skipped(resource, f"it cannot be read ({error.strerror})", passing=True)
            raise Unavailable(f"Cannot read the data folder: {error.strerror}.") from None

    def _is_newer(self, status: os.stat_result, resource: Resource) -> bool:
        changed = status.st_ctime_ns // 10**6
        # The stamp is for a file system whose clock is not ours.
        return changed + settling_ms(changed) >= self._surveyed * 1000 or (
            file_stamp(status, resource.media_type, self._env.now()) != resource.stamp
        )

    def read_inline(self, resource: Resource) -> Text | Note | None:
        """None for a document that needs a process of its own. Blocks on the disk."""
        loaded = self._load(resource)
        if isinstance(loaded, Note):
            return loaded
        try:
            costly = formats.needs_isolation(*loaded[:2], resource.url)
            return None if costly else formats.extract(*loaded)
        except Malformed as error:
            return skipped(resource, error)

    async def _read_isolated(self, resource: Resource) -> Text | Note:
        # Loaded a second time, so that a batch never holds many large files at once.
        loaded = await self._env.offload(partial(self._load, resource))
        try:
            return loaded if isinstance(loaded, Note) else await isolated.extract(*loaded)
        except Malformed as error:
            return skipped(resource, error)


def _describe(audiences: frozenset[str]) -> str:
    if PUBLIC in audiences:
        return "anyone"
    return "anyone who is signed in" if AUTHENTICATED in audiences else min(audiences)
