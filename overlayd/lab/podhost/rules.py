"""Finding the ACL that governs a resource, as it is on disk at this moment."""

import os
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from overlayd.errors import Malformed, OverlaydError
from overlayd.solid import media, rdf, urls
from overlayd.solid.access import wac
from overlayd.solid.access.modes import CONTROL, MAX_RULES_BYTES, MODES, covers
from overlayd.solid.layout import Layout
from overlayd.solid.readers import PUBLIC

# For each server. Index reads, which are most of the load, use one or two ACLs a pod.
MAX_CACHED = 4096
# File times tick coarsely, so a folder changed this recently may change again at the same time.
_SETTLED_NS = 100_000_000

# A public RDF document by its URL. Raises OverlaydError.
GraphFetcher = Callable[[str], Awaitable[rdf.Graph]]


@dataclass(frozen=True, slots=True)
class Grants:
    """The audiences that have each mode on one resource."""

    audiences: dict[str, frozenset[str]]

    def modes(self, agent: str | None) -> list[str]:
        return [mode for mode, who in self.audiences.items() if covers(who, agent or PUBLIC)]


@dataclass(frozen=True, slots=True)
class _Parsed:
    path: Path
    content: bytes
    acl: wac.Acl
    # By whether the resource is the ACL's own subject. Empty if the ACL names groups.
    grants: dict[bool, Grants] = field(default_factory=dict)


class Rules:
    def __init__(self, layout: Layout, fetch_graph: GraphFetcher) -> None:
        self._layout = layout
        self._fetch_graph = fetch_graph
        self._parsed: dict[str, _Parsed] = {}
        self._absent: dict[str, tuple[Path, int]] = {}

    async def grants(self, url: str, *, groups: bool = True) -> Grants:
        if url.endswith(".acl"):
            subject = await self.grants(url.removesuffix(".acl"), groups=groups)
            return Grants(dict.fromkeys(MODES, subject.audiences.get(CONTROL, frozenset())))
        if url.endswith(".meta"):
            return await self.grants(url.removesuffix(".meta"), groups=groups)
        holder: str | None = url
        while holder and not (parsed := self._acl_of(holder)):
            holder = urls.parent(holder)
        if holder is None or parsed is None:
            return Grants({})
        if known := parsed.grants.get(holder == url):
            return known
        acl = parsed.acl
        members = await self._members(acl.groups) if groups else {}
        grants = Grants({mode: wac.readers(acl, url, members, mode).audiences for mode in MODES})
        if not acl.groups:
            parsed.grants[holder == url] = grants
        return grants

    async def _members(self, groups: frozenset[str]) -> wac.Groups:
        members = {}
        for group in groups:
            with suppress(OverlaydError):
                members[group] = wac.members(await self._fetch_graph(group), group)
        return members

    def _acl_of(self, subject: str) -> _Parsed | None:
        # Comparing bytes costs little more than a stat, and sees two edits in one clock tick.
        if known := self._parsed.get(subject):
            with suppress(OSError, Malformed):
                if self._layout.read(known.path, MAX_RULES_BYTES) == known.content:
                    return known
            del self._parsed[subject]
        # Proving that an ACL is absent takes a folder listing, for it may have a type suffix.
        if absent := self._absent.get(subject):
            if _changed_at(absent[0]) == absent[1]:
                return None
            del self._absent[subject]
        for cache in (self._parsed, self._absent):
            if len(cache) >= MAX_CACHED:
                cache.clear()
        return self._load(subject)

    def _load(self, subject: str) -> _Parsed | None:
        started = time.time_ns()
        path = self._layout.root
        try:
            path = self._layout.path_of(subject + ".acl")
            content = self._layout.read(path, MAX_RULES_BYTES)
            graph = rdf.parse(content, subject + ".acl", media.type_of(path.name))
        except (FileNotFoundError, NotADirectoryError):
            if (changed := _changed_at(path.parent)) < started - _SETTLED_NS:
                self._absent[subject] = (path.parent, changed)
            return None
        except (OSError, OverlaydError):
            # An unusable ACL still hides those above it, and grants nothing.
            return _Parsed(path, b"", wac.Acl(subject, (), ()))
        parsed = self._parsed[subject] = _Parsed(path, content, wac.parse(graph, subject))
        return parsed


def _changed_at(folder: Path) -> int:
    try:
        return os.stat(folder).st_ctime_ns
    except OSError:
        return -1
