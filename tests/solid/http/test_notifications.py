from contextlib import asynccontextmanager
from urllib.parse import quote

import pytest
import trio

from overlayd.solid.http import notifications
from overlayd.solid.http.client import SolidClient
from overlayd.solid.http.notifications import STREAM_RELATION, Watcher
from tests.support.scripted import reply, serving, until


@asynccontextmanager
async def watching(client, resources, **options):
    changes = []
    watcher = Watcher(client, changes.append, **options)
    watcher.follow(resources)
    async with trio.open_nursery() as nursery:
        nursery.start_soon(watcher.run)
        yield watcher, changes
        nursery.cancel_scope.cancel()


class Channels:
    def __init__(self):
        self.open, self.failures = {}, 0

    async def __call__(self, request):
        if request.method == "HEAD":
            topic = quote(f"http://{request.headers['host']}{request.path}", safe="")
            return reply(link=f'</streams/{topic}>; rel="{STREAM_RELATION}"')
        if self.failures:
            self.failures -= 1
            return reply(503)
        await request.stream.send_all(reply(content_length=None))
        self.open[request.path[-1]] = request.stream
        await request.stream.receive_some()
        del self.open[request.path[-1]]
        return None


async def test_the_watched_set_is_bounded_and_changeable_and_holds_no_request_slot():
    channels = Channels()
    async with serving(channels) as server, SolidClient(parallel=1) as client:
        a, b, c = (server.url + name for name in "abc")
        async with watching(client, [a, b, a, c], limit=2) as (watcher, changes):
            await until(lambda: len(changes) == 2)
            assert watcher.statistics() == notifications.Statistics(2, 2, left_out=1)
            assert (await client.head(a)).ok
            watcher.follow([b, c])
            await until(lambda: channels.open.keys() == {"b", "c"} and len(changes) == 3)
            await channels.open["b"].send_all(b"<> a <Update> .\n")
            await until(lambda: len(changes) == 4)
            assert changes[2:] == [c, b]
        await until(lambda: not channels.open)


async def test_a_lost_stream_is_reopened_and_reported_as_a_change(monkeypatch):
    monkeypatch.setattr(notifications, "FIRST_PAUSE", 0.01)
    channels = Channels()
    async with (
        serving(channels) as server,
        SolidClient() as client,
        watching(client, [server.url + "a"]) as (watcher, changes),
    ):
        await until(lambda: changes and channels.open)
        channels.failures = 2
        await channels.open["a"].send_eof()
        await until(lambda: len(changes) == 2)
        assert (channels.failures, watcher.statistics().connected) == (0, 1)


async def test_a_server_without_streams_is_left_in_peace(monkeypatch):
    monkeypatch.setattr(notifications, "FIRST_PAUSE", 0.001)
    async with (
        serving(lambda _: reply()) as server,
        SolidClient() as client,
        watching(client, [server.url + "a"]) as (_, changes),
    ):
        await until(lambda: server.requests)
        await trio.sleep(0.2)
    assert (server.paths, changes) == (["/a"], [])


@pytest.mark.css
@pytest.mark.parametrize(("server", "rules"), [("css_wac", ".acl"), ("css_acp", ".acr")])
def test_a_real_server_reports_edits_new_members_and_new_rules(request, server, rules):
    css = request.getfixturevalue(server)
    folder = css.pod("signin") + "watched/"
    note = folder + "a%20%C3%A9%25.txt"

    async def write_and_hear(client, changes, url, heard):
        # A stream begins with the present state, which could be mistaken for news once.
        for n in range(2):
            before, target = changes.count(heard), url.format(n)
            assert (await client.put(target, b"", "text/turtle")).ok
            await until(lambda before=before: changes.count(heard) > before)

    async def main():
        async with SolidClient(css.account("signin")) as client:
            assert (await client.put(note, b"", "text/turtle")).ok
            # Alone at first: a missing resource's stream has to be found from its container's.
            async with watching(client, [note + rules]) as (watcher, changes):
                await until(lambda: changes)
                watcher.follow([note + rules, note, folder])
                await until(lambda: watcher.statistics().connected == 3)
                await write_and_hear(client, changes, note, note)
                await write_and_hear(client, changes, folder + "new{}", folder)
                await write_and_hear(client, changes, note + rules, note + rules)

    trio.run(main)
