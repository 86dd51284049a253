"""No part of a model outlasts its being dropped, whatever its node is doing at that moment."""

from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest
import trio
import trio.testing

from overlayd.errors import Unavailable
from overlayd.rerank.word2vec import messages
from overlayd.rerank.word2vec.messages import VERSION
from overlayd.wire import schema
from overlayd.wire.rounds import Terms
from tests.support.network import ALICE, BOB, doc, network, until

DOCUMENTS = [doc(n, "p", "a", "knee pain", [ALICE, BOB]) for n in range(2)]
FIRST, SECOND = b"1" * 16, b"2" * 16


class Member:
    """One node's worker, called as the leaders of trainings would call it."""

    def __init__(self, node):
        self.worker, self._folder = node.rerank._worker, node.folder

    def files(self):
        return list(self._folder.glob("word2vec/*.model"))

    async def call(self, sender, kind, model, *fields):
        return await self.worker.on_call(sender, schema.plain(kind(VERSION, model, *fields)))

    async def begin(self, leader, model, reader=ALICE):
        terms = schema.check(await self.call(leader, messages.Begin, model, reader), Terms)
        await self.call(leader, messages.Words, model, terms.hashes, terms.numbers, 1)
        vectors = bytes(4 * (len(terms.hashes) // 8))  # One float for each term.
        await self.call(leader, messages.Load, model, 0, vectors)

    async def keep(self, leader, model):
        await self.call(leader, messages.Keep, model, 0.0, ("n0", "n1"))

    async def train(self, leader, model, reader=ALICE):
        await self.begin(leader, model, reader)
        await self.keep(leader, model)

    @asynccontextmanager
    async def slow_disk(self):
        """Gives a function that starts a call, which gets as far as it can with no write ending."""
        async with trio.open_nursery() as nursery, self.worker._writing:

            async def start(*call):
                nursery.start_soon(*call)
                await trio.testing.wait_all_tasks_blocked()

            yield start


async def test_a_model_that_a_member_has_dropped_already_is_not_stored(tmp_path):
    async with network(tmp_path, DOCUMENTS) as net:
        member = Member(net.nodes[0])
        await member.begin("n0", FIRST)
        await member.call("n1", messages.Drop, FIRST)
        with pytest.raises(Unavailable, match="dropped the model"):
            await member.keep("n0", FIRST)
        assert not member.files()


async def test_a_model_that_is_dropped_while_it_is_written_goes(tmp_path):
    async with network(tmp_path, DOCUMENTS) as net:
        member = Member(net.nodes[0])
        await member.begin("n0", FIRST)
        async with member.slow_disk() as start:
            await start(member.keep, "n0", FIRST)
            await start(member.call, "n1", messages.Drop, FIRST)
        assert not member.files()


async def test_of_two_models_stored_at_once_the_replaced_one_goes_everywhere(tmp_path):
    async with network(tmp_path, DOCUMENTS) as net:
        member, other = Member(net.nodes[0]), Member(net.nodes[1])
        await other.train("n0", FIRST)
        await member.begin("n0", FIRST)
        await member.begin("n1", SECOND)
        async with member.slow_disk() as start:
            await start(member.keep, "n0", FIRST)
            await start(member.keep, "n1", SECOND)
        await until(lambda: not other.files())
        assert member.files()


async def test_a_model_stored_during_a_patrol_is_checked_itself(tmp_path):
    async with network(tmp_path, DOCUMENTS) as net:
        member, catalog = Member(net.nodes[0]), net.nodes[0].catalog
        worker, views = member.worker, member.worker._views
        await member.train("n0", b"0" * 16, BOB)
        await member.train("n0", FIRST)

        async def holds(documents):
            return (
                sum(shelf.documents for shelf in (await catalog.snapshot(ALICE)).shelves)
                == documents
            )

        net.write(passing := doc(0, "p", "passing", "knee", [ALICE]))
        await until(lambda: holds(2))
        await member.begin("n0", SECOND)
        net.delete(passing)
        await until(lambda: holds(1))
        await net.settle()
        stored = trio.Event()

        async def store_while_bob_is_checked(reader, **options):
            if reader == BOB and not stored.is_set():
                await member.keep("n0", SECOND)
                stored.set()
            return await views.open(reader, **options)

        worker._views = SimpleNamespace(
            open=store_while_bob_is_checked, env=views.env, catalog=catalog
        )
        worker._on_change({BOB})
        await stored.wait()
        await until(lambda: len(member.files()) == 1)
