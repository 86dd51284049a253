"""Checks alone, and checks against a pass, over a pod and an index container held in memory."""

import itertools
import random
from contextlib import suppress

import pytest
import trio
from trio.testing import wait_all_tasks_blocked

from overlayd.errors import Unavailable
from overlayd.podindex.indexer.guard import WriteGuard
from overlayd.podindex.indexer.revoke import find_loss, take_back
from overlayd.podindex.store import read_manifest
from tests.support.indexing import (
    ADA,
    BEFORE,
    BOB,
    CY,
    POD,
    WORDS,
    Container,
    Killed,
    Pod,
    Still,
    contents,
    fresh,
    index,
    random_document,
    truth,
)

CLOSED = {"a": ("knee pain", {ADA}), "b": BEFORE["b"]}
SLOW = {"slow": ("gout", {ADA, BOB})}


async def check(documents, container, guard=None):
    guard = guard or WriteGuard()
    async with guard.check():
        loss = await find_loss(POD, await Pod(documents).survey(), container, guard, Still())
        if loss:
            await take_back(loss, container, guard, Still())
    return loss is not None


def still_readable(before, after):
    """Each old text, for those who could read it and still can."""

    def both(old, new):
        return new if old == {"public"} else old if new == {"public"} else old & new

    return {p: (text, both(old, after[p][1])) for p, (text, old) in before.items() if p in after}


class Held(Pod):
    def __init__(self, documents):
        super().__init__(documents)
        self.released = trio.Event()

    async def read(self, resources):
        await self.released.wait()
        return [self.text(resource.url.removeprefix(POD)) for resource in resources]


@pytest.mark.parametrize("seed", range(8))
async def test_a_check_leaves_the_index_of_what_is_still_readable(seed, small_shards):
    rng = random.Random(seed)
    documents = indexed = {path: random_document(rng) for path in WORDS[:25]}
    container = Container(await fresh(documents))
    for _ in range(4):
        documents = dict(documents)
        for path in rng.sample(WORDS, 6):
            text, readers = random_document(rng)
            documents[path] = documents.get(path, [text])[0], readers
        del documents[rng.choice(sorted(documents))]
        before, indexed = indexed, still_readable(indexed, documents)
        assert await check(documents, container) == (truth(before) != truth(indexed))
        assert await contents(container.files) == truth(indexed)
        ours = await read_manifest(container.get)
        new = await read_manifest(Container(await fresh(indexed)).get)
        assert (ours.indexes, ours.audiences) == (new.indexes, new.audiences)
        assert ours.documents == new.documents
        assert not await check(documents, container)
    await index(documents, container)
    assert container.files == await fresh(documents)


async def test_a_check_grants_nothing_and_writes_nothing_if_no_access_is_lost():
    container = Container(await fresh(BEFORE))
    assert not await check(BEFORE | SLOW | {"b": ("edited", {"public"})}, container)
    assert not container.written


@pytest.mark.parametrize("kept", [None, 0, 0.5])
async def test_a_kill_at_any_step_of_a_check_leaves_one_index_whole(kept):
    start, outcomes = await fresh(BEFORE), set()
    for life in itertools.count():
        with suppress(Killed):
            await check(CLOSED, container := Container(start, life, kept))
            break
        outcomes.add([truth(BEFORE), truth(CLOSED)].index(await contents(container.files)))
        await check(CLOSED, mended := Container(container.files))
        assert await contents(mended.files) == truth(CLOSED)
    assert outcomes == {0, 1}


@pytest.mark.parametrize("first", [False, True])
async def test_a_pass_that_was_reading_publishes_no_grant_that_a_check_did_not_find(first):
    container, guard = Container({} if first else await fresh(BEFORE)), WriteGuard()
    pod, now = Held(BEFORE | SLOW), CLOSED | {"slow": ("gout", {ADA})}  # It never sees the change.
    async with trio.open_nursery() as nursery:
        nursery.start_soon(lambda: index(pod, container, guard=guard))
        await wait_all_tasks_blocked()
        await check(now, container, guard)
        if not first:
            assert await contents(container.files) == truth(CLOSED)
        pod.released.set()
    assert await contents(container.files) == truth(now)
    await index(BEFORE | SLOW, container, guard=guard)
    assert container.files == await fresh(BEFORE | SLOW)


@pytest.mark.parametrize("cause", ["a check failed", "time passed"])
async def test_a_pass_surveys_again_if_no_check_can_vouch_for_it(cause, mock_clock):
    container, guard, pod = Container(await fresh(BEFORE)), WriteGuard(), Held(BEFORE | SLOW)
    async with trio.open_nursery() as nursery:
        nursery.start_soon(lambda: index(pod, container, guard=guard))
        await wait_all_tasks_blocked()
        pod.documents = CLOSED | SLOW
        if cause == "time passed":
            mock_clock.jump(30)
        else:
            with suppress(Unavailable):
                async with guard.check():
                    raise Unavailable("the pod cannot be listed")
        pod.released.set()
    assert await contents(container.files) == truth(CLOSED | SLOW)


async def test_no_order_of_checks_and_a_pass_brings_a_lost_grant_back(autojump_clock, small_shards):
    start = {path: (f"{path} knee", {ADA, BOB, CY}) for path in WORDS[:6]}
    files = await fresh(start)

    async def race(rng):
        container, guard = Container(files, rng=rng), WriteGuard()
        pod, lost = Pod(start | rng.choice([{}, SLOW])), set()

        async def sound(_=None):
            allowed = set(lost)
            found = await contents(container.files)  # Fails if a file is missing.
            assert not {(audience, path) for audience, path, _ in found} & allowed

        async with trio.open_nursery() as nursery:
            nursery.start_soon(lambda: index(pod, container, guard=guard, announce=sound))
            for path in rng.sample(sorted(start), 3):
                await trio.sleep(rng.uniform(0, 200))
                reader = rng.choice([BOB, CY])
                pod.documents = pod.documents | {path: (start[path][0], start[path][1] - {reader})}
                await check(pod.documents, container, guard)
                lost.add((reader, path))
                await sound()
        assert await contents(container.files) == truth(pod.documents)

    for seed in range(40):
        await race(random.Random(seed))
