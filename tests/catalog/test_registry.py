"""Registrations that overlap in time, over pods in memory and on a mock clock."""

from pathlib import Path

import pytest
import trio

from overlayd.catalog.catalog import Catalog
from overlayd.catalog.registry import Registry
from overlayd.catalog.summary import Keys
from overlayd.errors import Malformed, OverlaydError, Refused
from overlayd.lab.network.sim.solid import Server
from overlayd.node.pods import Pods
from overlayd.podindex.format import MANIFEST
from overlayd.podindex.indexer.update import update_index
from overlayd.podindex.reader import IndexReader
from overlayd.podindex.settings import Settings
from overlayd.ranking.analyzer import Analyzer
from tests.support.learning import InlineEnv
from tests.support.network import ALICE, BOB, doc

SERVER = "https://pods.example/"
OUTER, INNER = SERVER + "ada/", SERVER + "ada/notes/"
ANALYZER = Analyzer("plain")

pytestmark = pytest.mark.usefixtures("autojump_clock")


class Site:
    """Each request to its server takes 15 ms."""

    def __init__(self, folder):
        self.folder, self.env = folder / "registered", InlineEnv(0)
        self.server = Server(SERVER, trio.lowlevel.checkpoint)
        self.server.timed = True
        self.start_with_no_catalog()

    def start_with_no_catalog(self):
        self.catalog = Catalog(None, Keys(b"a", b"b"), self.env)
        indexes = IndexReader(self.server.fetch, self.env, cache_bytes=0, cache_seconds=0)
        store_of = self.server.pods.__getitem__
        self.registry = Registry(self.catalog, indexes, store_of, self.env, self.folder)

    async def index(self, *urls, owner=ALICE):
        for url in urls:
            document = doc(0, url.removeprefix(SERVER)[:-1], "a", "knee")
            pod = self.server.pod_of(document)
            pod.documents[document.path] = document
            await update_index(pod, pod, Settings(owner=owner), ANALYZER, self.env)

    async def register(self, *urls, apart=0.0):
        """The errors of those that failed."""
        errors = []

        async def register(url):
            try:
                await self.registry.register(url, ALICE)
            except OverlaydError as error:
                errors.append(error)

        async with trio.open_nursery() as nursery:
            for url in urls:
                nursery.start_soon(register, url)
                await trio.sleep(apart)
        return errors

    async def damage(self, url):
        """Returns a function that mends the index again."""
        pod = self.server.pods[url]
        files = {name: await pod.get(name) for name in await pod.names() - {MANIFEST}}
        for name in files:
            await pod.put(name, b"damaged")

        async def mend():
            for name, content in files.items():
                await pod.put(name, content)

        return mend


@pytest.mark.parametrize("apart", [0, 0.005, 0.02, 1])
@pytest.mark.parametrize("order", [(OUTER, INNER), (INNER, OUTER)])
async def test_of_two_nested_pods_only_the_outer_stays(order, apart, tmp_path):
    site = Site(tmp_path)
    await site.index(*order)
    errors = await site.register(*order, apart=apart)
    assert all("lies inside" in str(error) for error in errors)
    assert site.catalog.urls == {OUTER}
    assert len(list(site.folder.iterdir())) == 1


async def test_pods_that_arrive_together_keep_to_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("overlayd.catalog.registry.MAX_PODS", 2)
    site, urls = Site(tmp_path), [f"{SERVER}p{n}/" for n in range(5)]
    await site.index(*urls)
    assert [type(error) for error in await site.register(*urls)] == [Refused] * 3
    assert len(site.catalog.urls) == 2


@pytest.mark.parametrize("order", [(OUTER, INNER), (INNER, OUTER)])
async def test_a_pod_that_is_loaded_late_does_not_end_up_nested(order, tmp_path):
    site, (late, other) = Site(tmp_path), order
    await site.index(*order)
    await site.register(late)
    site.start_with_no_catalog()
    assert await site.register(other) == []
    assert await site.registry.restore()
    assert site.catalog.urls == {OUTER}
    assert len(list(site.folder.iterdir())) == 1


async def test_an_outer_pod_displaces_nothing_until_its_index_can_be_read(tmp_path):
    site = Site(tmp_path)
    await site.index(OUTER, INNER)
    mend = await site.damage(OUTER)
    assert [type(error) for error in await site.register(OUTER)] == [Malformed]
    assert await site.register(INNER) == []
    await site.registry.recheck()
    assert site.catalog.urls == {INNER}
    site.start_with_no_catalog()  # Both are now loaded at once.
    await site.registry.restore()
    assert await site.registry.restore()
    assert site.catalog.urls == {INNER}
    await mend()
    await site.registry.recheck()
    assert site.catalog.urls == {OUTER}


async def test_a_former_owner_cannot_withdraw_what_the_next_is_registering(tmp_path):
    site = Site(tmp_path)
    await site.index(OUTER)
    await site.register(OUTER)
    await site.index(OUTER, owner=BOB)
    async with trio.open_nursery() as nursery:
        nursery.start_soon(site.registry.register, OUTER, BOB)
        await trio.sleep(0.005)
        with pytest.raises(Refused, match="Only the WebID that registered"):
            await Pods(SERVER, site.registry, site.catalog, None).withdraw(OUTER, ALICE)
    assert (await site.catalog.pod(OUTER)).owner == BOB


async def test_a_withdrawal_while_registrations_are_listed_stops_no_check(tmp_path, monkeypatch):
    site, urls = Site(tmp_path), [SERVER + "a/", SERVER + "b/"]
    await site.index(*urls)
    await site.register(*urls)
    listed = list(site.folder.iterdir())
    await site.registry.remove(urls[0])
    await site.server.pods[urls[1]].delete(MANIFEST)
    monkeypatch.setattr(Path, "glob", lambda *_: listed)  # As the thread saw the folder.
    await site.registry.recheck()
    assert site.catalog.urls == set()
