"""Answers given to consenting readers, and their clicks. In memory only, and not for long."""

import hashlib
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import trio

from overlayd.env import Env
from overlayd.errors import Refused
from overlayd.learn import pdgd
from overlayd.learn.rankers import Flags, Floats
from overlayd.wire.learning import Click

# Time to read a few documents and come back to the page.
ANSWER_SECONDS = 900.0
# Six rounds at the default pace.
LESSON_SECONDS = 3600.0
# An answer takes about 3 kB for 10 hits, and 8 kB for 100.
MAX_ANSWERS = 2048
# One reader, or all anonymous ones together, cannot crowd out the rest.
MAX_ANSWERS_PER_READER = 512
# A round takes a step for each, in about 0.1 s in all.
MAX_LESSONS = 1024
# The pairs of an answer grow with its clicks, and nobody reads more hits than this.
MAX_CLICKS = 10
_MARK_BYTES = 8


@dataclass(frozen=True, slots=True)
class Sample:
    """A ranking in sampled order: `logits` of every candidate, and the rest of those shown."""

    logits: Floats
    prior: Floats
    features: Floats


@dataclass(slots=True)
class _Answer:
    reader: bytes
    hits: bytes  # A mark for each URL.
    expires: float
    clicks: Flags
    sample: Sample | None  # None once it has been learned from.


class ClickLog:
    """Readers and URLs are kept as keyed hashes. A query's words are never kept."""

    def __init__(self, env: Env) -> None:
        self._env = env
        self._key = env.random_bytes(32)
        self._answers: dict[str, _Answer] = {}
        self._held: Counter[bytes] = Counter()
        self._lessons: deque[tuple[float, pdgd.Lesson]] = deque(maxlen=MAX_LESSONS)

    def __len__(self) -> int:
        return len(self._answers)

    @property
    def waiting(self) -> int:
        """Searches with a click that have not been learned from."""
        self.expire()
        clicked = (a.sample is not None and bool(a.clicks.any()) for a in self._answers.values())
        return len(self._lessons) + sum(clicked)

    def give(self, reader: str | None, urls: Sequence[str], sample: Sample | None) -> str:
        ticket, who = self._env.random_bytes(16).hex(), self._mark(reader or "")
        if self._held[who] >= MAX_ANSWERS_PER_READER:
            self._close(next(t for t, answer in self._answers.items() if answer.reader == who))
        elif len(self._answers) >= MAX_ANSWERS:
            self._close(next(iter(self._answers)))
        hits = b"".join(self._mark(ticket + url) for url in urls)
        expires = trio.current_time() + ANSWER_SECONDS
        self._answers[ticket] = _Answer(who, hits, expires, np.zeros(len(urls), bool), sample)
        self._held[who] += 1
        return ticket

    def click(self, reader: str | None, click: Click) -> bool:
        self.expire()
        answer = self._answers.get(click.ticket)
        # One message for both, so that a ticket tells another reader nothing.
        if answer is None or answer.reader != self._mark(reader or ""):
            raise Refused(
                "This node gave this reader no answer with that ticket, or no longer remembers it."
            )
        marks = np.frombuffer(answer.hits, np.uint64)
        hit = marks == np.frombuffer(self._mark(click.ticket + click.url), np.uint64)
        if not hit.any():
            raise Refused("That URL is not among the hits of that answer.")
        if answer.sample is None or answer.clicks[hit].any() or answer.clicks.sum() >= MAX_CLICKS:
            return False
        answer.clicks[hit.argmax()] = True
        return True

    def take(self) -> list[pdgd.Lesson]:
        """Every lesson so far, once."""
        self.expire()
        older = [lesson for _, lesson in self._lessons]
        self._lessons.clear()
        return [*older, *filter(None, map(_lesson, self._answers.values()))][-MAX_LESSONS:]

    def expire(self) -> None:
        now = trio.current_time()
        while self._answers and self._answers[oldest := next(iter(self._answers))].expires <= now:
            self._close(oldest)
        while self._lessons and self._lessons[0][0] <= now:
            self._lessons.popleft()

    def _close(self, ticket: str) -> None:
        answer = self._answers.pop(ticket)
        self._held[answer.reader] -= 1
        if not self._held[answer.reader]:
            del self._held[answer.reader]
        if lesson := _lesson(answer):
            closed = min(answer.expires, trio.current_time())
            self._lessons.append((closed + LESSON_SECONDS, lesson))

    def _mark(self, text: str) -> bytes:
        data = text.encode(errors="surrogatepass")
        return hashlib.blake2b(data, key=self._key, digest_size=_MARK_BYTES).digest()


def _lesson(answer: _Answer) -> pdgd.Lesson | None:
    sample = answer.sample
    if sample is None or not answer.clicks.any():
        return None
    answer.sample = None
    seen = slice(0, np.flatnonzero(answer.clicks)[-1] + 2)
    clicks = answer.clicks[seen]
    pairs = pdgd.preferences(sample.logits[None], clicks[None])
    return pdgd.Lesson(sample.features[None, seen], sample.prior[None, seen], pairs)
