from types import SimpleNamespace

import pytest
import trio
from trio.testing import wait_all_tasks_blocked

from overlayd.errors import Unavailable
from overlayd.podindex.sources import response_cache
from overlayd.podindex.sources.response_cache import GROUP_PATIENCE, Crawled, Groups
from overlayd.solid.http.response import ServerError


class Server:
    def __init__(self):
        self.asked, self.content, self.delay = [], b"old", 0

    async def get(self, url, *_, **__):
        self.asked.append(url)
        answer = SimpleNamespace(link=lambda _: None, status=200, content=self.content)
        await trio.sleep(self.delay)
        if url == "broken":
            raise ServerError(500)
        return answer

    head = get


async def test_a_check_asks_only_for_what_has_changed():
    crawled = Crawled(server := Server())
    for client in (crawled.recording, crawled.replaying):
        await client.get("a"), await client.get("b")
        with pytest.raises(ServerError):
            await client.get("broken")
    server.content = b"new"
    crawled.changed("b")
    assert [(await crawled.replaying.get(url)).content for url in "ab"] == [b"old", b"new"]
    assert server.asked == ["a", "b", "broken", "b"]
    assert (await crawled.recording.get("a")).content == b"new"


async def test_an_answer_that_a_change_overtook_is_not_kept(autojump_clock):
    crawled = Crawled(server := Server())
    server.delay = 5
    async with trio.open_nursery() as nursery:
        nursery.start_soon(crawled.recording.get, "a")
        await trio.sleep(1)
        server.content = b"new"
        crawled.changed("a")
    assert (await crawled.replaying.get("a")).content == b"new"


async def test_a_paused_crawl_asks_for_nothing():
    crawled = Crawled(server := Server())
    async with trio.open_nursery() as nursery, crawled.pause:
        nursery.start_soon(crawled.recording.get, "a")
        await wait_all_tasks_blocked()
        assert not server.asked
    assert server.asked == ["a"]


async def test_the_oldest_answers_go_when_there_are_too_many(monkeypatch):
    monkeypatch.setattr(response_cache, "MAX_CACHED_BYTES", 25_000)
    crawled = Crawled(server := Server())
    server.content = bytes(10_000)
    for url in "abcbca":
        await crawled.replaying.get(url)
    assert server.asked == list("abca")


async def test_slow_groups_cost_one_check_one_short_wait_and_grant_nothing(autojump_clock):
    server = Server()
    groups, server.delay = Groups(server.get), 5
    for fetch in (groups.promptly(), groups.promptly()):
        for url in "abc":
            with pytest.raises(Unavailable):
                await fetch(url, "")
    assert trio.current_time() == GROUP_PATIENCE


async def test_a_slow_group_keeps_its_members_unless_it_is_known_to_have_changed(autojump_clock):
    server = Server()
    groups, server.delay = Groups(server.get), 5
    await groups.fetch("a", "")
    groups.may_have_changed()
    assert (await groups.promptly()("a", "")).content == b"old"
    groups.changed("a")
    with pytest.raises(Unavailable):
        await groups.promptly()("a", "")
    server.content, server.delay = b"new", 0
    groups.may_have_changed()
    assert (await groups.promptly()("a", "")).content == b"new"
