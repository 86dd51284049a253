"""The founder changes a running network's analyser."""

import pytest
import trio

from overlayd import AsyncClient, BadInput, Unavailable
from overlayd.node import analyzer
from overlayd.podindex.indexer import operator
from tests.support.network import ALICE, doc, network, until

DOCUMENTS = [
    doc(0, "p", "eggs", "Vitamin A is low. 2.5 mg"),
    doc(1, "p", "sun", "Vitamin D is low. 5 mg, 2 times"),
    doc(1, "q", "private", "Vitamin C", [ALICE]),
]


async def change(net, name, at=0):
    async with AsyncClient(net.cluster.nodes[at].dir) as client:
        return await client.request({"op": "analyzer", "name": name})


async def outdated(net, at):
    async with AsyncClient(net.cluster.nodes[at].dir) as client:
        return (await client.status())["catalog"]["outdated"]


def names(answer):
    return sorted(url.rpartition("/")[2] for url in answer.hits.url)


@pytest.mark.parametrize("summary", ["counts", "bloom", "none"])
async def test_old_pods_answer_approximately_until_they_are_indexed_again(
    tmp_path, monkeypatch, summary
):
    async with network(tmp_path, DOCUMENTS, analyzer="english/1", summary=summary) as net:
        assert names(await net.search("vitamin A")) == ["eggs.txt", "sun.txt"]
        assert (await net.search("sun")).total == 0  # This leaves a lease that must not serve.
        go, update_index = trio.Event(), operator.update_index

        async def held(*arguments, **options):
            await go.wait()
            return await update_index(*arguments, **options)

        monkeypatch.setattr(operator, "update_index", held)
        assert await change(net, "english") == {"analyzer": "english/2", "previous": "english/1"}
        await until(lambda: net.nodes[1].mesh.roster.analyzer == "english/2")
        assert [await outdated(net, at) for at in (0, 1)] == [1, 2]
        for route in ("guided", "guided", "flood", "direct"):
            for query, found in (("vitamin A", 2), ("2.5 mg", 2), ("the times", 1), ("IT", 0)):
                answer = await net.search(query, route=route)
                assert (answer.total, answer.complete, answer.approximate) == (found, True, True)
                assert answer.notes[0].startswith("2 pods"), "the hidden pod is not counted"

        go.set()

        async def done():
            return not await outdated(net, 0) and not await outdated(net, 1)

        await until(done)
        for query, found in (("vitamin A", "eggs"), ("2.5 mg", "eggs"), ("sun", "sun")):
            answer = await net.search(query)
            assert (names(answer), answer.approximate, answer.notes) == (
                [f"{found}.txt"],
                False,
                [],
            )


async def test_the_change_is_refused_unless_every_member_is_known_to_have_the_analyser(tmp_path):
    async with network(tmp_path, DOCUMENTS, analyzer="english/1") as net:
        with pytest.raises(BadInput, match="Run the command on n0"):
            await change(net, "english", at=1)
        with pytest.raises(BadInput, match="Unknown analyser"):
            await change(net, "french")
        del net.nodes[1].mesh._context.handlers[analyzer.OPERATION]
        with pytest.raises(BadInput, match="too old for english/2: n1"):
            await change(net, "english")
        await net.stop(1)
        with pytest.raises(Unavailable, match=r"did not answer.*: n1"):
            await change(net, "english")
        assert net.nodes[0].mesh.roster.analyzer == "english/1"
