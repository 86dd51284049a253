"""What a walk over a pod has found, and the survey that follows from it. Shared by both sources."""

from collections.abc import Sequence
from dataclasses import replace

from overlayd.errors import OverlaydError
from overlayd.podindex.source import MAX_DEPTH, MAX_RESOURCES, Note, Resource, Survey
from overlayd.solid import urls
from overlayd.solid.rulebook import Rulebook

STORAGE = "http://www.w3.org/ns/pim/space#Storage"
# Its owner has not chosen to take part.
OTHER_POD = "skipped: it is another pod"


class Findings:
    def __init__(self, pod: str, exclude: Sequence[str]) -> None:
        self.pod = pod
        self.documents: dict[str, Resource] = {}  # Their audiences are not yet known.
        self.notes: set[Note] = set()
        self.depends_on: set[str] = set()
        # A folder is passed over whether or not its last slash was given.
        self._exclude = frozenset(url.removesuffix("/") for url in exclude)
        self._count = 0
        self.all_excluded = any(pod.startswith(url + "/") for url in self._exclude)

    def admits(self, url: str) -> bool:
        """Whether to go on with a member of a container that was itself admitted."""
        if url.removesuffix("/") in self._exclude:
            return False
        self._count += 1
        if self._count > MAX_RESOURCES:
            raise OverlaydError(
                f"The pod has more than {MAX_RESOURCES:,} resources. Exclude some folders."
            )
        if len(url) > urls.MAX_URL_LENGTH:
            self.note(url, f"skipped: its URL is over {urls.MAX_URL_LENGTH:,} characters long")
        elif url.endswith("/") and url.count("/", len(self.pod)) > MAX_DEPTH:
            self.note(url, f"skipped: it is more than {MAX_DEPTH} folders deep")
        else:
            return True
        return False

    def note(self, url: str, reason: str) -> None:
        self.notes.add(Note(url, reason))

    def survey(self, rulebook: Rulebook) -> Survey:
        resources = []
        for url in sorted(self.documents):
            verdict = rulebook.readers(url)
            self.notes.update(Note(url, reason) for reason in verdict.reasons)
            if verdict.audiences:
                resources.append(replace(self.documents[url], audiences=verdict.audiences))
        if not rulebook.systems and self.documents:
            self.note(self.pod, "left out for everyone: the pod has no access rules")
        notes = sorted(self.notes, key=lambda note: (note.url, note.reason))
        return Survey(tuple(resources), tuple(notes), frozenset(self.depends_on))


def skipped(resource: Resource, why: object, *, passing: bool = False) -> Note:
    return Note(resource.url, f"skipped: {why}", passing)
