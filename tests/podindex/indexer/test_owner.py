"""What may happen to a pod while its owner's indexer is at work."""

from contextlib import asynccontextmanager

import pytest

from overlayd.env import Env
from overlayd.errors import OverlaydError
from overlayd.podindex.indexer.owner import OwnedPod
from overlayd.podindex.settings import Settings
from overlayd.ranking.analyzer import Analyzer
from overlayd.solid.access.grants import Grant, wac_document
from overlayd.solid.http.client import SolidClient
from tests.support.network import doc
from tests.support.podhost import pod_host

NODE = "https://node.example/#me"


@asynccontextmanager
async def opted_in(folder):
    async with pod_host(folder) as [server]:
        [url] = server.seed([doc(0, "ada", "visit", "knee pain", [])], node_webid=NODE)
        async with SolidClient(server.owner(url)) as client:
            pod = OwnedPod(client, url, Env())
            settings = Settings(owner=await pod.check())
            await pod.opt_in(settings, NODE)
            yield pod, lambda progress=None: pod.index(settings, NODE, Analyzer("plain"), progress)


async def test_a_withdrawal_while_documents_are_read_stops_the_writing(tmp_path):
    container = tmp_path / "ada" / "overlayd-index"
    async with opted_in(tmp_path) as (_, index):
        with pytest.raises(OverlaydError, match="withdrawn"):
            await index(lambda *_: (container / "settings.json").unlink())
    assert not list(container.glob("*.gz"))


async def test_files_written_just_after_a_withdrawal_are_taken_away(tmp_path):
    async with opted_in(tmp_path) as (pod, index):
        replace = pod.store.replace

        async def withdraw_first(*arguments):
            await pod.erase()
            await replace(*arguments)

        pod.store.replace = withdraw_first
        await index()
    assert not (tmp_path / "ada" / "overlayd-index").exists()


async def test_an_index_container_that_was_opened_is_closed_before_more_is_written(tmp_path):
    async with opted_in(tmp_path) as (pod, index), SolidClient() as stranger:
        url, rules = pod.url + "overlayd-index/", tmp_path / "ada" / "overlayd-index" / ".acl"
        opening = wac_document(url, [Grant("public")]).replace(b"#rule", b"#open")
        rules.write_bytes(rules.read_bytes() + opening)
        assert (await stranger.get(url + "settings.json")).ok
        await index()
        assert (await stranger.get(url + "manifest.gz")).status == 401
