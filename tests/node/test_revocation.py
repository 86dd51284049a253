"""Lost access shows while indexing is held up. Nothing here is timed: the hold never ends first."""

from pathlib import Path

import pytest
import trio

from overlayd.podindex.indexer import operator
from overlayd.podindex.sources.folder_source import FolderSource
from overlayd.podindex.store import HttpStore
from tests.support.holding import Hold
from tests.support.network import ALICE, BOB, doc, network, until
from tests.support.oracle import assert_exact, expected

NOTES = [doc(0, "ada", f"visit{at}", "knee pain", [ALICE, BOB]) for at in range(4)]
SLOW = doc(0, "ada", "slow", "gout", [ALICE, BOB])
# Enough to keep every worker busy, and as many again waiting.
BUSY = [f"busy{at}" for at in range(2 * operator.WORKERS)]
OTHERS = [doc(0, pod, "a", "cough") for pod in BUSY]
GROUP = "https://groups.example/staff"
GROUP_RULE = f"""<#g> a acl:Authorization; acl:accessTo <visit0.txt>; acl:mode acl:Read;
  acl:agentGroup <{GROUP}#it>."""


@pytest.fixture
def hold(monkeypatch):
    return Hold(monkeypatch, FolderSource)


async def finds(net, query, reader, total):
    async def shown():
        answer = await net.search(query, reader=reader)
        return answer.complete and answer.total == total

    await until(shown)


async def hold_own_pod(net, hold):
    net.write(SLOW)
    await until(lambda: hold.pods)


async def hold_every_worker(net, hold):
    for pod in BUSY:
        net.write(doc(0, pod, "slow", "gout"))
    await until(lambda: len(hold.pods) == operator.WORKERS)


@pytest.mark.parametrize("hold_up", [hold_own_pod, hold_every_worker])
async def test_revocations_and_deletions_show_while_indexing_is_held(hold_up, hold, tmp_path):
    async with network(tmp_path, NOTES + OTHERS) as net:
        await hold_up(net, hold)
        net.share(NOTES[0], [ALICE])
        await finds(net, "knee", BOB, 3)
        net.share(NOTES[1], [ALICE])
        net.delete(NOTES[2])
        await finds(net, "knee", BOB, 1)
        await finds(net, "knee", ALICE, 3)
        hold.released.set()
        await net.settle()
        for reader in (ALICE, BOB):
            answer = await net.search("knee gout", reader=reader)
            assert_exact(answer, expected(net.texts(), "knee gout", reader))


async def test_a_pass_that_was_reading_gives_the_catalog_no_stale_grant(hold, tmp_path):
    async with network(tmp_path, NOTES) as net:
        await hold_own_pod(net, hold)
        net.share(SLOW, [ALICE])
        for note in NOTES:
            net.share(note, [ALICE])
        await finds(net, "knee", BOB, 0)
        changed = set()
        net.nodes[0].catalog.listen(changed.update)
        hold.released.set()
        await finds(net, "gout", ALICE, 1)
        await net.settle()
        assert ALICE in changed
        assert BOB not in changed


async def test_what_was_lost_while_a_node_was_down_does_not_wait_for_its_sweep(hold, tmp_path):
    last = doc(0, "zoe", "visit", "knee", [BOB])
    async with network(tmp_path, [*OTHERS, last]) as net:
        await net.stop(0)
        for pod in BUSY:
            net.write(doc(0, pod, "slow", "gout"))
        net.share(last, [ALICE])
        await net.start(0)
        await finds(net, "knee", BOB, 0)
        await until(lambda: len(hold.pods) == operator.WORKERS)
        assert not net.nodes[0].operator.statistics().sweeps


async def test_a_pod_that_opts_out_leaves_while_it_is_read_and_stays_out(hold, tmp_path):
    async with network(tmp_path, NOTES) as net:
        await hold_own_pod(net, hold)
        (net.path(SLOW).parent / "overlayd-index/settings.json").unlink()
        await finds(net, "knee", BOB, 0)
        await net.settle()  # With the read still held, so the pass has been stopped.


async def test_a_pass_does_not_keep_the_summary_full_once_the_owner_has_left_it(hold, tmp_path):
    async with network(tmp_path, NOTES, summary="full") as net:
        await hold_own_pod(net, hold)
        path = Path(net.cluster.nodes[0].pods_dir, "ada", "overlayd-index", "settings.json")
        path.write_text(path.read_text().replace('"full"', '"counts"'))
        catalog, summaries = net.nodes[0].catalog, []
        put = catalog.put

        async def recorded(manifest, *others):
            summaries.append((manifest.documents, manifest.summary))
            await put(manifest, *others)

        catalog.put = recorded
        await until(lambda: summaries)  # The check has ended.
        hold.released.set()
        await finds(net, "gout", BOB, 1)
        assert {summary for documents, summary in summaries if documents > 4} == {"counts"}


async def test_a_revocation_does_not_wait_for_a_group_document(tmp_path):
    async with network(tmp_path, NOTES) as net:
        asked = trio.Event()

        async def never(url, accept):
            asked.set()
            await trio.sleep_forever()

        net.nodes[0].fetch = never
        rules = Path(f"{net.path(NOTES[0])}.acl")
        rules.write_text(rules.read_text() + GROUP_RULE)
        await asked.wait()
        for left, note in enumerate(NOTES[1:]):
            net.share(note, [ALICE])
            await finds(net, "knee", BOB, 3 - left)


async def test_pods_are_withheld_while_their_indexes_wait_to_be_rewritten(tmp_path, monkeypatch):
    notes = [doc(0, f"pod{at}", "visit", "knee", [BOB]) for at in range(2 * operator.CHECKERS)]
    async with network(tmp_path, notes) as net:
        released, put = trio.Event(), HttpStore.put

        async def held(*arguments):
            await released.wait()
            await put(*arguments)

        async def withheld():
            records = await net.nodes[0].catalog.pods()
            return all(record.state == "failing" for record in records)

        monkeypatch.setattr(HttpStore, "put", held)
        for note in notes:
            net.share(note, [ALICE])
        await until(withheld)
        answer = await net.search("knee", reader=BOB)
        assert (answer.total, answer.complete) == (0, False)
        released.set()
        await finds(net, "knee", ALICE, len(notes))
        await finds(net, "knee", BOB, 0)
