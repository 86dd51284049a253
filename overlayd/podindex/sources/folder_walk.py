"""One blocking pass over a pod's folder: its documents, and the rules in and above it."""

import os
from collections.abc import Callable
from contextlib import suppress

from overlayd.errors import BadInput, Malformed, Unavailable
from overlayd.podindex.sources.findings import OTHER_POD, RESERVED_NAME, STORAGE, Findings
from overlayd.podindex.sources.source import Resource, stamp
from overlayd.solid import media, rdf, urls
from overlayd.solid.access import plain_rdf
from overlayd.solid.access.modes import MAX_RULES_BYTES, Broken
from overlayd.solid.access.rulebook import (
    Rulebook,
    Rules,
    System,
    is_auxiliary,
    lineage,
    parse_rules,
)
from overlayd.solid.layout import MAX_META_BYTES, Layout
from overlayd.solid.readers import PUBLIC

_SYSTEMS = {system.value: system for system in System}


class Walk:
    def __init__(self, layout: Layout, findings: Findings, now: Callable[[], float]) -> None:
        layout.check_dialect()
        self._layout = layout
        self._dialect = layout.dialect
        self._findings = findings
        self._now = now
        self._rule_files: dict[tuple[System, str], str] = {}
        self._hidden_rules: set[tuple[System, str]] = set()
        self._folders: list[str] = []

    def paths(self) -> set[str]:
        """The folders that were looked in, the rule files found, and what gives their types."""
        described = (
            self._dialect.served_name(path) + ".meta" for path in self._rule_files.values()
        )
        return {*self._folders, *self._rule_files.values(), *filter(os.path.lexists, described)}

    @property
    def ruled(self) -> set[str]:
        """The resources that have rule documents of their own, whether or not they exist."""
        return {subject for _, subject in self._rule_files}

    def look_above(self, url: str) -> None:
        """Find the rules of a resource and of each container above it."""
        for subject in lineage(url):
            if self._layout.top_of(subject) is None:
                break
            try:
                stem = self._layout.stem_of(subject)
            except BadInput as error:
                raise Unavailable(str(error)) from None
            self._folders.append(stem.rpartition("/")[0] + "/")
            for ending, system in _SYSTEMS.items():
                path = stem + ending
                if not os.path.lexists(path):
                    path, missing = self._layout.typed_sibling(path), path
                    if path == missing:
                        continue
                if os.path.islink(path) or os.path.isfile(path) or self._is_rule_folder(path):
                    self._rule_files[system, subject] = path

    def descend(self, container: str) -> None:
        top = self._layout.top_of(container)
        pending = [(container, self._layout.stem_of(container))]
        while pending:
            url, folder = pending.pop()
            self._folders.append(folder)
            try:
                with os.scandir(folder) as listing:
                    entries = sorted(listing, key=lambda entry: entry.name)
            except OSError as error:
                if url != container and isinstance(error, FileNotFoundError | NotADirectoryError):
                    continue
                raise Unavailable(
                    f"Cannot list a folder of the pod: {error.strerror}. Check the path of the "
                    "server's data folder, and that this user may read all of it. "
                    f"The folder is {url}"
                ) from None
            if url != self._findings.pod and self._is_storage(url, entries):
                self._findings.note(url, OTHER_POD)
                continue
            self._findings.depends_on.add(url)
            for entry in entries:
                if entry.name in self._dialect.private and url == top:
                    continue
                with suppress(FileNotFoundError):
                    if member := self._visit(url, entry):
                        pending.append((member, entry.path))

    def rulebook(self, start: str) -> Rulebook:
        # Whoever may add a file deep in a pod could name it `x.acr`, so the top decides.
        above = set(lineage(start))
        systems = {system for system, subject in self._rule_files if subject in above}
        systems = systems or {system for system, _ in self._rule_files}
        rulebook = Rulebook({one for one in systems if one.value in self._dialect.rule_endings})
        for (system, subject), path in self._rule_files.items():
            if system in rulebook.systems:
                rulebook.add(system, subject, self._parse(system, subject, path))
                self._findings.depends_on.add(subject + system.value)
        return rulebook

    def note_unused_rules(self, rulebook: Rulebook) -> None:
        """Files named like the other system's rules are documents to the server."""
        for system, subject in self._rule_files:
            url = subject + system.value
            is_unused = system not in rulebook.systems and url.startswith(self._findings.pod)
            if is_unused and self._findings.admits(url):
                self._findings.note(url, RESERVED_NAME)

    def _visit(self, container: str, entry: os.DirEntry[str]) -> str | None:
        """Returns the entry's URL if it is a folder to enter."""
        is_folder = entry.is_dir(follow_symlinks=False)
        name = entry.name if is_folder else self._dialect.served_name(entry.name)
        self._look_for_rules(container, entry)
        if not is_folder and is_auxiliary(name):
            return None
        segment = self._dialect.url_segment(name)
        if not segment or (not is_folder and self._dialect.served_name(name) != name):
            url = container + urls.encode_segment(name.encode(errors="replace").decode())
            self._findings.note(url, "skipped: its name cannot be matched to one URL. Rename it")
            return None
        url = container + segment + ("/" if is_folder else "")
        if not self._findings.admits(url):
            return None
        if is_folder:
            return url
        if not entry.is_file(follow_symlinks=False):
            self._findings.note(url, "skipped: it is a symbolic link or a special file")
        elif url in self._findings.documents:  # Of `a` and `a$.txt`, the first is served.
            hidden = container + urls.encode_segment(entry.name.encode(errors="replace").decode())
            self._findings.note(hidden, "skipped: another file has the same URL. Rename it")
        else:
            status = entry.stat(follow_symlinks=False)
            kind = media.known(media.type_of(entry.name))
            mark = file_stamp(status, kind, self._now())
            self._findings.documents[url] = Resource(
                url, mark, frozenset(), kind, status.st_size, _modified_ms(status) // 1000
            )
        return None

    def _look_for_rules(self, container: str, entry: os.DirEntry[str]) -> None:
        # The server obeys `a.acl$.anything.else` too, if there is no `a.acl`.
        if ".ac" not in entry.name:
            return
        for served in self._dialect.answers_to(entry.name):
            if system := _SYSTEMS.get(served[-4:]):
                segment = self._dialect.url_segment(served[:-4])
                if segment is None:
                    continue
                key = system, container + segment
                # It takes the first such entry. If that is a folder, it may find no rules.
                if self._dialect.skips_rule_folders and entry.is_dir(follow_symlinks=False):
                    self._hidden_rules.add(key)
                elif key not in self._hidden_rules:
                    self._rule_files.setdefault(key, entry.path)

    def _is_rule_folder(self, path: str) -> bool:
        return not self._dialect.skips_rule_folders and os.path.isdir(path)

    def _parse(self, system: System, subject: str, path: str) -> Rules:
        url = subject + system.value
        try:
            data = self._layout.read(path, MAX_RULES_BYTES)
        except OSError as error:
            return Broken(url, f"it cannot be read ({error.strerror})")
        except Malformed as error:
            return Broken(url, str(error))
        media_type = self._layout.content_type(path)
        rules = parse_rules(system, subject, url, data, media_type, self._dialect.check_rules)
        if self._dialect.has_spellings and not isinstance(rules, Broken):
            self._findings.spellings.keep(system, subject, data, media_type)
        return rules

    def _is_storage(self, url: str, entries: list[os.DirEntry[str]]) -> bool:
        for entry in entries:
            if entry.name == ".meta":
                with suppress(OSError, Malformed):
                    meta = self._layout.read(entry.path, MAX_META_BYTES)
                    return STORAGE in rdf.parse_metadata(meta, url).objects(url, rdf.TYPE)
        return False


def public_graph(layout: Layout, url: str, findings: Findings) -> rdf.Graph | None:
    """A document as the server would give it to a stranger, which is how it reads groups."""
    walk = Walk(layout, findings, lambda: 0)
    try:
        walk.look_above(url)
        findings.depends_on.update(
            subject + System.WAC.value for subject in lineage(url) if layout.top_of(subject)
        )
        if is_auxiliary(url) or PUBLIC not in walk.rulebook(url).readers(url).audiences:
            return None
        path = layout.path_of(url)
        data, media_type = layout.read(path, MAX_RULES_BYTES), layout.content_type(path)
        return plain_rdf.parse(data, url, media_type, layout.dialect.check_rules)
    except (OSError, BadInput, Malformed, Unavailable):
        return None


def file_stamp(status: os.stat_result, media_type: str | None, now: float) -> str:
    return stamp(_modified_ms(status), status.st_size, media_type, now)


def _modified_ms(status: os.stat_result) -> int:
    # Rounded as Node does it, to agree with the server's listing.
    seconds, rest = divmod(status.st_mtime_ns, 10**9)
    return int(seconds * 1000 + rest / 1e6 + 0.5)
