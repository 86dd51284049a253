"""An owner's watch takes access away on a real server's notifications, while a read is held."""

from functools import partial

import pytest
import trio

from overlayd.env import Env
from overlayd.podindex.indexer.owner import OwnedPod
from overlayd.podindex.reader import IndexFiles
from overlayd.podindex.settings import Settings
from overlayd.podindex.sources.http_source import HttpSource
from overlayd.ranking.analyzer import Analyzer
from overlayd.solid.access.grants import Grant, wac_document
from overlayd.solid.access.modes import CONTROL, READ, WRITE
from overlayd.solid.http.client import SolidClient
from tests.support.holding import Hold
from tests.support.network import BOB, until

pytestmark = pytest.mark.css

NODE = "https://node.example/#me"


@pytest.mark.parametrize("first_pass", [False, True])
async def test_lost_access_leaves_the_index_while_a_read_is_held(first_pass, css_wac, monkeypatch):
    account = css_wac.account("watcher")
    url = f"{css_wac.pod('watcher')}{first_pass}/"
    owner, hold = Grant(account.webid, (READ, WRITE, CONTROL)), Hold(monkeypatch, HttpSource)
    settings, passes, announced = Settings(owner=account.webid), [], []

    async def put(path, content, media_type="text/plain"):
        (await client.put(url + path, content, media_type)).raise_for_status("setting up")

    async def share(path, *readers):
        rules = wac_document(url + path, [owner, *map(Grant, readers)])
        await put(path + ".acl", rules, "text/turtle")

    async def bobs(manifest=None):
        files = IndexFiles(pod.store.get, Env())
        manifest = manifest or await files.manifest()
        names = manifest.indexes[manifest.audiences[BOB]].names
        return {path for entry in names for path in (await files.names(entry)).paths}

    async def announce():
        announced.append(await bobs())

    async def left(*paths):
        await until(lambda: set(paths) in announced, seconds=60)

    async def run():
        passes.append(await pod.index(settings, NODE, Analyzer("plain")))
        return passes[-1]

    async with SolidClient(account, timeout=60) as client, trio.open_nursery() as nursery:
        for path in "abcd":
            await put(path, b"knee")
        await share("", BOB)
        await share("a", BOB)
        pod = OwnedPod(client, url, Env())
        await pod.opt_in(settings, NODE)
        await run()
        if first_pass:
            await put("slow", b"gout")
        nursery.start_soon(pod.watch, None, run, print, 9999, partial(pod.revoke, NODE, announce))
        if not first_pass:
            await until(lambda: len(passes) > 1, seconds=60)
            await put("slow", b"gout")
        await until(lambda: hold.pods, seconds=60)

        await share("slow")
        await share("a")
        await left("b", "c", "d")
        await share("b")
        await client.delete(url + "c")
        await left("d")
        passes.clear()
        hold.released.set()
        await until(lambda: passes, seconds=60)
        assert await bobs(passes[0].manifest) == {"d"}
        assert await bobs() == {"d"}
        nursery.cancel_scope.cancel()
