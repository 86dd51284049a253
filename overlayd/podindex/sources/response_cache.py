"""Answers that a pass has had from servers, kept so that a check need not wait for them again.

An answer that is out of date can do no harm there, since a check only ever takes access away.
"""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Any, cast

import trio

from overlayd.errors import OverlaydError, Unavailable
from overlayd.solid.http.client import SolidClient
from overlayd.solid.http.fetch import Fetch
from overlayd.solid.http.response import Response, ServerError

# Holds the listings and rules of a pod of 30,000 documents. What does not fit is asked for again.
MAX_CACHED_BYTES = 64 << 20
_OVERHEAD = 1500
# For all the group documents of one check, which has 2 s in all.
GROUP_PATIENCE = 0.75

_Ask = Callable[[], Awaitable[Response | None]]


class _Answers:
    """By URL. None stands for a failure."""

    def __init__(self) -> None:
        self.kept: dict[str, Response | None] = {}
        self.doubted: set[str] = set()
        self._bytes = 0
        self._asking: dict[str, object] = {}

    def knows(self, url: str) -> bool:
        return url in self.kept and url not in self.doubted

    def doubt(self, url: str) -> None:
        self._asking.pop(url, None)  # An answer that is on its way may be from before the change.
        if url in self.kept:
            self.doubted.add(url)

    def forget(self, url: str) -> None:
        self.doubt(url)
        self._drop(url)

    async def ask(self, url: str, ask: _Ask) -> Response | None:
        token = self._asking.setdefault(url, object())
        answer = await ask()
        if self._asking.get(url) is token:
            del self._asking[url]
            self.keep(url, answer)
        return answer

    def keep(self, url: str, answer: Response | None) -> None:
        self._drop(url)
        self.kept[url] = answer
        self._bytes += _size(answer)
        while self._bytes > MAX_CACHED_BYTES:
            self._drop(next(iter(self.kept)))

    def _drop(self, url: str) -> None:
        self.doubted.discard(url)
        if url in self.kept:
            self._bytes -= _size(self.kept.pop(url))


def _size(answer: Response | None) -> int:
    return _OVERHEAD + (len(answer.content) if answer else 0)


class Groups:
    """Group documents. A pass gets them with `fetch`, and a check with `promptly()`."""

    def __init__(self, fetch: Fetch) -> None:
        self._fetch = fetch
        self._answers = _Answers()

    def changed(self, url: str) -> None:
        self._answers.forget(url)

    def may_have_changed(self, url: str | None = None) -> None:
        """One document, or all. The last answer still serves if the next is slow."""
        for one in [url] if url else self._answers.kept:
            self._answers.doubt(one)

    async def fetch(self, url: str, accept: str) -> Response:
        return _or_fail(await self._answers.ask(url, partial(self._try, url, accept)))

    def promptly(self) -> Fetch:
        """For one check. A group that is unknown and does not answer in time has no members."""
        answers, deadline = self._answers, None

        async def fetch(url: str, accept: str) -> Response:
            nonlocal deadline
            if not answers.knows(url):
                deadline = deadline or trio.current_time() + GROUP_PATIENCE
                with trio.move_on_at(deadline):
                    return await self.fetch(url, accept)
                answers.keep(url, answers.kept.get(url))  # So that no other check waits for it.
            return _or_fail(answers.kept.get(url))

        return fetch

    async def _try(self, url: str, accept: str) -> Response | None:
        with suppress(OverlaydError):
            return await self._fetch(url, accept)
        return None


def _or_fail(answer: Response | None) -> Response:
    if answer is None:
        raise Unavailable("a group document could not be read")
    return answer


class Crawled:
    """A pod's listings and rules, as clients to crawl it with.

    `recording` always asks the server. `replaying` asks only for what is new or has changed, so a
    check after a notification takes a request or two, whatever the size of the pod.
    """

    def __init__(self, client: SolidClient) -> None:
        self._gets, self._heads = _Answers(), _Answers()
        self.pause = trio.Lock()  # While it is held, `recording` leaves the server to others.
        answers = self._gets, self._heads
        self.recording = cast(SolidClient, _Client(client, *answers, self.pause, replay=False))
        self.replaying = cast(SolidClient, _Client(client, *answers, self.pause, replay=True))

    def changed(self, url: str) -> None:
        self._heads.forget(url)
        page: str | None = url
        while page:  # A listing's later pages change with it.
            answer = self._gets.kept.get(page)
            self._gets.forget(page)
            page = answer.link("next") if answer else None


class _Client:
    def __init__(
        self,
        client: SolidClient,
        gets: _Answers,
        heads: _Answers,
        pause: trio.Lock,
        *,
        replay: bool,
    ) -> None:
        self._client = client
        self._pause = pause
        self._replay = replay
        self.get = partial(self._request, client.get, gets)
        self.head = partial(self._request, client.head, heads)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._client, name)

    async def _request(
        self, send: Callable[..., Awaitable[Response]], answers: _Answers, url: str, **options: Any
    ) -> Response:
        async def ask() -> Response | None:
            try:
                return await send(url, **options)
            except ServerError as error:
                if error.status != 500:
                    raise
                return None  # The answer for broken rules, which comes only after every retry.

        if self._pause.locked():
            async with self._pause:
                pass
        answer = answers.kept.get(url)
        # Any other status may be a passing failure.
        lasting = url in answers.kept and (not answer or answer.status in (200, 403, 404))
        if not (self._replay and lasting):
            answer = await answers.ask(url, ask)
        if answer is None:
            raise ServerError(500)
        return answer
