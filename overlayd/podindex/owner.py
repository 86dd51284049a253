"""What a pod's owner does, with their own credentials: opt in, index, watch and withdraw."""

from collections.abc import Awaitable, Callable
from contextlib import suppress

import trio

from overlayd.env import Env
from overlayd.errors import BadInput, OverlaydError, Refused, Unavailable
from overlayd.podindex.format import CONTAINER, MANIFEST
from overlayd.podindex.http_source import HttpSource
from overlayd.podindex.settings import SETTINGS, Settings, dump_settings, load_settings
from overlayd.podindex.source import Survey
from overlayd.podindex.store import HttpStore, remove
from overlayd.podindex.update import Progress, Update, update_index
from overlayd.ranking.analyzer import Analyzer
from overlayd.solid import urls
from overlayd.solid.account import WELCOME_PAGE, is_welcome_page
from overlayd.solid.client import SolidClient
from overlayd.solid.notifications import Watcher
from overlayd.solid.remote import open_rules
from overlayd.solid.restrict import restrict
from overlayd.solid.rulebook import System

DEFAULT_SWEEP_SECONDS = 60.0
# Notifications come in bursts: an upload is a change to the document and to its container.
_SETTLE = 0.3
_RETRY = 5.0
# An indexer that was at work when the opt-in went may add files while they are being deleted.
_ERASE_PASSES = 3


class OwnedPod:
    def __init__(self, client: SolidClient, pod: str, env: Env) -> None:
        self.url = urls.container(pod)
        self.store = HttpStore(client, self.url)
        self._client = client
        self._source = HttpSource(client, self.url, env=env)
        self._env = env

    async def check(self) -> str:
        """Sign in, see that the pod is there and open to us, and return our WebID."""
        await self._client.sign_in()
        webid = self._client.webid or ""
        status = (await self._client.head(self.url)).status
        if status in (401, 403):
            raise Refused(
                f"{webid} may not read {self.url}. "
                "Check the pod's address, and use its owner's credentials."
            )
        if status == 404:
            raise BadInput(f"There is no pod at {self.url}. Check its address.")
        return webid

    async def settings(self) -> Settings | None:
        content = await self.store.get(SETTINGS)
        return None if content is None else load_settings(content)

    async def opt_in(self, settings: Settings, node_webid: str) -> None:
        settings.excluded_urls(self.url)
        root = await self._client.head(self.url)
        if not is_welcome_page(root):
            await open_rules(self._client, root)  # Only one who controls the pod may opt it in.
        elif settings.indexer == "owner":
            raise OverlaydError(f"{self.url} cannot be listed; is it a pod? {WELCOME_PAGE}")
        await self._restrict(settings, node_webid)
        content = dump_settings(settings)
        if await self.store.get(SETTINGS) != content:
            await self.store.put(SETTINGS, content)

    async def holds(self, path: str) -> bool:
        """Whether excluding this path leaves anything out."""
        meant = set(Settings(owner=self.url, exclude=(path,)).excluded_urls(self.url))
        for url in sorted(meant - {self.url + CONTAINER} or meant):
            if url.startswith(self.url) and (await self._client.head(url)).status != 404:
                return True
        return False

    async def index(
        self,
        settings: Settings,
        node_webid: str,
        analyzer: Analyzer,
        progress: Progress | None = None,
        *,
        rebuild: bool = False,
    ) -> Update:
        writing = False

        async def before_writing() -> None:
            nonlocal writing
            if await self.settings() != settings:
                raise Unavailable("The pod was withdrawn, or its settings changed, meanwhile.")
            writing = True
            await self._restrict(settings, node_webid)

        try:
            return await update_index(
                self._source,
                self.store,
                settings,
                analyzer,
                self._env,
                progress,
                rebuild=rebuild,
                before_writing=before_writing,
            )
        finally:
            # A write after a withdrawal makes the container anew, under the pod's own rules.
            with suppress(OverlaydError):
                if writing and await self.store.get(SETTINGS) is None:
                    await self.erase()

    async def erase(self) -> bool:
        """Delete the index. False if there was none."""
        names = await self.store.names()
        # In this order, nothing indexes the pod again, and no manifest outlives its files.
        for name in (SETTINGS, MANIFEST):
            if name in names:
                await self.store.delete(name)
        for _ in range(_ERASE_PASSES):
            await remove(self.store, [n for n in await self.store.names() if n.endswith(".gz")])
            response = await self._client.delete(self.url + CONTAINER)
            # A 409 that lasts leaves a container in which the owner has put files of their own.
            if response.status != 409:
                break
        if response.status not in (404, 409):
            response.raise_for_status("removing the index container")
        return bool(names)

    async def watch(
        self,
        first: Update,
        run: Callable[[], Awaitable[Update | None]],
        report: Callable[[OverlaydError], None],
        sweep_seconds: float = DEFAULT_SWEEP_SECONDS,
    ) -> None:
        """Call `run` after each change and at each sweep, until it returns None."""
        changed = trio.Event()
        watcher = Watcher(self._client, lambda _: changed.set(), env=self._env)
        update: Update | None = first
        async with trio.open_nursery() as nursery:
            nursery.start_soon(watcher.run)
            pause = sweep_seconds
            while update:
                watcher.follow(self._followed(update.survey))
                with trio.move_on_after(pause):
                    await changed.wait()
                    await trio.sleep(_SETTLE)
                changed = trio.Event()
                try:
                    update, pause = await run(), sweep_seconds
                except OverlaydError as error:
                    report(error)
                    pause = min(_RETRY, sweep_seconds)
            nursery.cancel_scope.cancel()

    def _followed(self, survey: Survey) -> list[str]:
        """Streams are limited, so rules come first: a late revocation is the worst lag."""
        ours = (url for url in survey.depends_on if url.startswith(urls.origin(self.url) + "/"))
        rules_first = sorted(ours, key=lambda url: (url.endswith("/"), url.count("/"), url))
        documents = [resource.url for resource in survey.resources]
        # A container says nothing when a member gets rules of its own, so we listen for those too.
        suffixes = [one.value for one in System if self.url + one.value in survey.depends_on]
        future_rules = [url + suffix for suffix in suffixes for url in documents]
        return [self.url + CONTAINER + SETTINGS, *rules_first, *future_rules, *documents]

    async def _restrict(self, settings: Settings, node_webid: str) -> None:
        await restrict(
            self._client,
            self.url + CONTAINER,
            owner=settings.owner,
            node=node_webid,
            node_writes=settings.indexer == "operator",
        )
