"""A backlog of new pods is built by a worker process, with the results of ordinary passes."""

import os
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest
import trio

from overlayd.lab.data.corpus import Document
from overlayd.node import drafter
from overlayd.node.drafter import ProcessDrafter
from overlayd.node.parts import CATALOG_FILE
from overlayd.podindex.indexer import first_run
from overlayd.podindex.indexer.operator import OperatorIndexer
from overlayd.solid.access.grants import Grant, wac_document
from tests.support.network import ALICE, BOB, doc, network, until
from tests.support.oracle import assert_exact, expected

SUMMARIES = ("counts", "full", "bloom", "none")
NOTES = [
    doc(0, pod, name, words, readers)
    for pod in SUMMARIES
    for name, words, readers in (("a", "knee pain", [ALICE, BOB]), ("b", f"knee {pod}", [ALICE]))
]
# It needs a process of its own, so its pod gets no draft.
LETTER = Document(0, "letters", "a.rtf", rb"{\rtf1 gout}", ("public",))


def settled_files(cluster):
    """Each pod has the summary that it is named after, and no file is newly written."""
    root = Path(cluster.nodes[0].pods_dir)
    for path in root.glob("*/overlayd-index/settings.json"):
        if (name := path.parts[-3]) in SUMMARIES:
            path.write_text(path.read_text().replace('"counts"', f'"{name}"'))
    for path in root.glob("*/*.*"):
        os.utime(path, (time.time() - 60,) * 2)


@pytest.fixture
def ordinary(monkeypatch):
    """Any backlog is drafted. This holds the pods whose first index an ordinary pass built."""
    monkeypatch.setattr(first_run, "MIN_BACKLOG", 1)
    pods, update = set(), OperatorIndexer._update

    async def noted(self, source, store, *arguments):
        if "manifest.gz" not in await store.names():
            pods.add(source.pod.split("/")[-2])
        await update(self, source, store, *arguments)

    monkeypatch.setattr(OperatorIndexer, "_update", noted)
    return pods


def stored(net):
    node = net.cluster.nodes[0]
    files = set(Path(node.pods_dir).glob("*/overlayd-index/*.gz"))
    query = """SELECT url, documents, audience, key, entry, parts.summary, details FROM grants
               JOIN parts ON part = parts.id JOIN pods ON parts.pod = pods.id"""
    with closing(sqlite3.connect(Path(node.dir, CATALOG_FILE))) as catalog:
        return files, set(catalog.execute(query))


def forget(net):
    """Remove a stopped node's catalog, and every index."""
    for path in (*stored(net)[0], Path(net.cluster.nodes[0].dir, CATALOG_FILE)):
        path.unlink()


async def assert_answers_exact(net):
    for reader in (ALICE, BOB):
        assert_exact(await net.search("knee", reader=reader), expected(net.texts(), "knee", reader))


async def test_drafts_equal_ordinary_passes_and_the_worker_then_ends(
    ordinary, monkeypatch, tmp_path
):
    monkeypatch.setattr(drafter, "IDLE_SECONDS", 0.1)
    async with network(tmp_path, [*NOTES, LETTER], prepare=settled_files) as net:
        assert ordinary == {"letters"}
        assert (await net.search("gout")).total == 1
        await until(lambda: not net.nodes[0].operator._first_run.drafter.running)
        await net.stop(0)
        files, rows = stored(net)
        forget(net)
        monkeypatch.setattr(first_run, "MIN_BACKLOG", 100)
        await net.start(0)
        await net.settle()
        assert ordinary == {"letters", *SUMMARIES}
        assert stored(net) == (files, rows)


async def test_pods_are_indexed_even_if_the_worker_dies(ordinary, monkeypatch, tmp_path):
    read = drafter._exactly

    async def killing(stream, size):
        processes[-1].kill()
        return await read(stream, size)

    async def opened(*arguments, **options):
        processes.append(await open_process(*arguments, **options))
        return processes[-1]

    processes, open_process = [], trio.lowlevel.open_process
    monkeypatch.setattr(trio.lowlevel, "open_process", opened)
    monkeypatch.setattr(drafter, "_exactly", killing)
    async with network(tmp_path, NOTES, prepare=settled_files) as net:
        assert (ordinary, len(processes)) == (set(SUMMARIES), 1)
        await assert_answers_exact(net)


async def start_afresh_and_hold_drafts(net, monkeypatch):
    """Returns the drafts as they are made, and the event that lets them be written."""
    await net.stop(0)
    forget(net)
    await trio.sleep(0.1)  # A folder that has only just changed gets no witness.
    drafted, go, draft = [], trio.Event(), ProcessDrafter.draft

    async def held(self, request):
        drafted.append(made := await draft(self, request))
        await go.wait()
        return made

    monkeypatch.setattr(ProcessDrafter, "draft", held)
    await net.start(0)
    await until(lambda: len(drafted) == 2)
    return drafted, go


@pytest.mark.parametrize("noticed_by", ["check", "age"])
async def test_a_draft_gives_no_access_that_was_lost_while_it_waited(
    noticed_by, ordinary, monkeypatch, tmp_path
):
    async with network(tmp_path, NOTES[:4], prepare=settled_files) as net:
        monkeypatch.setattr(first_run, "SURVEY_LIFETIME", 0 if noticed_by == "age" else 1e12)
        if noticed_by == "age":  # As when the folder cannot be watched.
            monkeypatch.setattr(OperatorIndexer, "_changed", lambda *_: None)
        drafted, go = await start_afresh_and_hold_drafts(net, monkeypatch)
        node, changed = net.nodes[0], set()
        node.catalog.listen(changed.update)
        assert all(BOB in made.manifest.audiences for made in drafted)
        for note in NOTES[0], NOTES[2]:
            net.share(note, [ALICE])
        if noticed_by == "check":
            await until(lambda: sum(g.checks > 0 for g in node.operator._guards.values()) == 2)
        go.set()
        await net.settle()
        assert BOB not in changed
        await assert_answers_exact(net)


@pytest.mark.parametrize("rules", [".acl", "manifest.gz.acl"], ids=["edited", "added"])
async def test_no_draft_is_written_to_a_container_that_was_opened_while_it_waited(
    rules, ordinary, monkeypatch, tmp_path
):
    monkeypatch.setattr(OperatorIndexer, "_changed", lambda *_: None)  # No check comes to help.
    async with network(tmp_path, NOTES[:4], prepare=settled_files) as net:
        drafted, go = await start_afresh_and_hold_drafts(net, monkeypatch)
        assert all(made.private for made in drafted)
        node, opened = net.cluster.nodes[0], "counts/overlayd-index/" + rules
        more = wac_document(node.solid + opened.removesuffix(".acl"), [Grant("public")])
        with Path(node.pods_dir, opened).open("ab") as file:
            file.write(more.replace(b"#rule", b"#open"))
        go.set()
        await net.settle()
        assert {path.parts[-3] for path in stored(net)[0]} == {"full"}
        assert net.nodes[0].operator.statistics().failing == 1
