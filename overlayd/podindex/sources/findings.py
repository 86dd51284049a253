"""What a walk over a pod has found, and the survey that follows from it. Shared by both sources."""

from collections.abc import Sequence
from dataclasses import replace

from overlayd.errors import OverlaydError
from overlayd.podindex.sources.source import MAX_DEPTH, MAX_RESOURCES, Note, Resource, Survey
from overlayd.solid import urls
from overlayd.solid.access.rulebook import Rulebook
from overlayd.solid.spellings import Spellings

STORAGE = "http://www.w3.org/ns/pim/space#Storage"
# Its owner has not chosen to take part.
OTHER_POD = "skipped: it is another pod"
# To a WAC server, `a.acr` is a document like any other. Were we wrong about the server, it would
# be rules, which only those with Control may read.
RESERVED_NAME = "skipped: its name ends like that of access rules or metadata. Rename it"


class Findings:
    def __init__(self, pod: str, exclude: Sequence[str]) -> None:
        self.pod = pod
        self.documents: dict[str, Resource] = {}  # Their audiences are not yet known.
        self.notes: set[Note] = set()
        self.depends_on: set[str] = set()
        self.names_groups = False
        self.spellings = Spellings()
        # A folder is passed over whether or not its last slash was given.
        self._exclude = frozenset(urls.usual_spelling(url).removesuffix("/") for url in exclude)
        self._count = 0
        self.all_excluded = any(
            urls.usual_spelling(pod).startswith(url + "/") for url in self._exclude
        )

    def admits(self, url: str) -> bool:
        """Whether to go on with a member of a container that was itself admitted."""
        if self._exclude and urls.usual_spelling(url).removesuffix("/") in self._exclude:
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
        documents = {
            self.spellings.choose(url, self.pod, rulebook): document
            for url, document in self.documents.items()
        }
        for url in sorted(documents):
            verdict = rulebook.readers(url)
            self.notes.update(Note(url, reason) for reason in verdict.reasons)
            if verdict.audiences:
                resources.append(replace(documents[url], url=url, audiences=verdict.audiences))
        if not rulebook.systems and self.documents:
            self.note(self.pod, "left out for everyone: the pod has no access rules")
        notes = sorted(self.notes, key=lambda note: (note.url, note.reason))
        return Survey(tuple(resources), tuple(notes), frozenset(self.depends_on))


def skipped(resource: Resource, why: object, *, passing: bool = False) -> Note:
    return Note(resource.url, f"skipped: {why}", passing)
