"""A pod read straight from the Solid server's data folder."""

import os
from collections.abc import Sequence
from pathlib import Path

from overlayd.env import Env
from overlayd.errors import BadInput, Malformed, Unavailable
from overlayd.podindex.source import MAX_DOCUMENT_BYTES, Note, Resource, Survey, Text, stamp
from overlayd.solid import media, rdf, urls, wac
from overlayd.solid.access import MAX_RULES_BYTES, Broken, Verdict
from overlayd.solid.layout import Layout


class FolderSource:
    def __init__(self, layout: Layout, pod: str, *, env: Env | None = None) -> None:
        self.pod = urls.container(pod)
        self._layout = layout
        self._env = env or Env()

    async def survey(self, exclude: Sequence[str] = ()) -> Survey:
        return await self._env.offload(lambda: self._survey(tuple(exclude)))

    async def read(self, resources: Sequence[Resource]) -> list[Text | Note]:
        return await self._env.offload(lambda: [self._read(one) for one in resources])

    def _survey(self, exclude: tuple[str, ...]) -> Survey:
        root = self._layout.path_of(self.pod)
        if not root.is_dir():
            raise Unavailable(f"The pod {self.pod} has no folder at {root}.")
        resources, notes, depends_on = [], [], set()
        for folder, _, names in os.walk(root):
            depends_on.add(self._layout.url_of(Path(folder)))
            for name in names:
                path = Path(folder, name)
                url = self._layout.url_of(path, folder=False)
                if url.endswith((".acl", ".acr", ".meta")) or url.startswith(exclude):
                    continue
                status, kind = path.lstat(), media.type_of(name)
                verdict = self._verdict(url)
                mark = stamp(status.st_mtime, status.st_size, kind, self._env.now())
                resources.append(Resource(url, mark, verdict.audiences, kind, status.st_size))
                notes += [Note(url, reason) for reason in verdict.reasons]
        resources.sort(key=lambda resource: resource.url)
        return Survey(tuple(resources), tuple(notes), frozenset(depends_on))

    def _verdict(self, url: str) -> Verdict:
        subject: str | None = url
        while subject is not None and self._layout.top_of(subject):
            try:
                data = self._layout.read(self._layout.path_of(subject + ".acl"), MAX_RULES_BYTES)
                return wac.readers(wac.parse(rdf.parse(data, subject + ".acl"), subject), url, {})
            except FileNotFoundError:
                subject = urls.parent(subject)
            except (OSError, Malformed, BadInput) as error:
                return Broken(f"{subject}.acl", str(error)).verdict
        return Verdict()

    def _read(self, resource: Resource) -> Text | Note:
        if resource.media_type != "text/plain":
            return Note(resource.url, "skipped: its format is not supported")
        try:
            data = self._layout.read(self._layout.path_of(resource.url), MAX_DOCUMENT_BYTES)
            body = data.decode("utf-8-sig")
        except (OSError, Malformed, BadInput, UnicodeError) as error:
            return Note(resource.url, f"skipped: {error}")
        return Text(" ".join(body.strip().partition("\n")[0].split())[:200], body)
