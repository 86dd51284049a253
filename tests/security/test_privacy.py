"""Documents that a reader may not read change nothing that the reader, or a relay, is shown."""

import random
from dataclasses import replace
from pathlib import Path

import pytest
from msgspec import structs

from overlayd.rerank.word2vec.training import train
from overlayd.routing.leases import NOTICE
from overlayd.search.entry.scatter import ScatterGather
from overlayd.wire.request import Request
from tests.support.learning import teach
from tests.support.network import ALICE, BOB, doc, network, until
from tests.support.oracle import assert_exact, expected, may_read

# Every model that claims to be private belongs here.
MODELS = ["bm25", "lm", "tfidf-cosine", "tfidf-euclidean", "w2v-cosine", "w2v-euclidean"]
MODELS += ["learned"]
WORDS = ["knee", "hip", "pain", "gout", "cough", "scan"]
AUDIENCES = [["public"], ["authenticated"], [ALICE], [ALICE, BOB], [BOB], []]
REQUESTS = [
    Request("knee pain", top=2, match="any"),
    Request("knee hip", top=3, route="flood"),
    Request("gout scan secret", top=None, match="any", route="direct"),
    Request("rare", top=1),  # On one server, so that another is skipped.
    Request("secret"),  # In hidden documents only.
    Request("nowhere"),
    Request("unheard"),
]
SELECTING = Request("rare hip secret", match="any", route="select", servers=2, pods=1)
OTHERS = [SELECTING, *(Request("knee pain secret", 2, "any", model=model) for model in MODELS[1:])]


def text(source, *more):
    return " ".join([*source.choices(WORDS, k=source.randint(1, 12)), *more])


def corpus(source):
    documents = [
        doc(server, pod, f"d{n}", text(source), readers)
        for server in range(3)
        for pod in ("ada", "bea")
        for n, readers in enumerate(source.sample(AUDIENCES, 4))
    ]
    return [*documents, doc(2, "ada", "odd", "rare"), doc(1, "closed", "d", "knee", [BOB])]


class Watcher:
    """All that comes back to entry node n0, apart from costs and times."""

    def __init__(self, net, monkeypatch):
        self.net = net
        self.entry = net.nodes[0].engine.entry
        self.replies, self.notices = [], []
        send, on_notice = ScatterGather.send, self.entry.table._on_notice

        async def spy(*arguments, **options):
            self.replies.append(await send(*arguments, **options))
            return self.replies[-1]

        async def notice(server, body):
            self.notices += body["readers"]
            await on_notice(server, body)

        monkeypatch.setattr(ScatterGather, "send", spy)
        net.nodes[0].mesh.serve(NOTICE, notice)

    async def filters(self, reader):
        """Leased afresh, so that their bytes are sent again."""
        self.entry.table._pages.clear()
        self.entry.table._public.clear()
        await self.entry.search(Request("knee"), reader)
        receipts = self.replies[0].receipts
        self.replies.clear()
        return {node: r.lease.filters for node, r in receipts.items() if r.lease}

    async def view(self, reader, *, leased):
        async def leases():
            self.replies.clear()
            filters = await self.filters(reader)
            return [filters] if len(filters) == 2 * leased else None

        seen, skipped = await until(leases), []
        first = self.net.nodes[0]
        seen.append(await train(first.mesh, first.engine.views, reader))
        for request in [*REQUESTS, *OTHERS]:
            self.replies.clear()
            answer = await self.entry.search(request, reader)
            assert answer.complete
            if request in REQUESTS:
                truth = expected(self.net.texts(), request.query, reader, request.match)
                assert_exact(answer, truth, request.top)
                skipped += answer.nodes.skipped
            nodes = sorted(answer.nodes.answered), sorted(answer.nodes.skipped)
            seen.append((answer.hits, answer.total, answer.approximate, nodes))
            for replies in self.replies:
                seen.append(sorted(map(structs.astuple, replies.best)))
                seen.append(
                    {
                        n: (r.counts, r.runner_up, rows(r), offer(r))
                        for n, r in replies.receipts.items()
                    }
                )
        assert bool(skipped) == leased
        return seen


def rows(receipt):
    """By handle, since a receipt's order follows the order in which pods were indexed."""
    if not receipt.rows or not receipt.rows.count:
        return set()
    handles, width = receipt.rows.handles[1:], receipt.rows.handles[0]
    pieces = [handles[at : at + width] for at in range(0, len(handles), width)]
    return set(zip(pieces, receipt.rows.paths.split("\n"), strict=True))


def offer(receipt):
    """Without the model's random id and its date."""
    found = receipt.offer
    return found and (found.terms, found.embedding and found.embedding.vectors)


async def apply(net, document, *, remove=False):
    """Waits for its pod's index."""
    (net.delete if remove else net.write)(document)
    pod = net.url(document).removesuffix(document.path)
    await net.nodes[document.server].operator.index_now(pod)


async def change_hidden(net, source, reader, action):
    hidden = [a for a in AUDIENCES if not may_read(a, reader)]
    documents = sorted(net.documents.values(), key=lambda d: (d.server, d.pod, d.path))
    victim = source.choice([d for d in documents if not may_read(d.readers, reader)])
    content = text(source, "secret", "rare").encode()
    if action == "add":
        beside, name = source.choice(documents), f"new{source.randrange(10**6)}.txt"
        readers = tuple(source.choice(hidden))
        await apply(net, replace(beside, path=name, content=content, readers=readers))
    elif action == "edit":
        await apply(net, replace(victim, content=content))
    elif action == "share":
        await apply(net, replace(victim, readers=tuple(source.choice(hidden))))
    else:
        await apply(net, victim, remove=True)


@pytest.mark.parametrize("summary", ["counts", "bloom", "none"])
async def test_hidden_documents_change_nothing_that_a_reader_sees(summary, tmp_path, monkeypatch):
    monkeypatch.setattr("overlayd.rerank.word2vec.skipgram.EPOCHS", 1)
    monkeypatch.setattr("overlayd.rerank.word2vec.skipgram.MIN_COUNT", 1)
    source, leased = random.Random(summary), summary != "none"
    blueprint = {"summary": summary, "topology": "line", "config": {"learning": {"enabled": True}}}
    async with network(tmp_path, corpus(source), **blueprint) as net:
        # One round, so that the features count.
        teach(net.nodes[0].learner)
        assert (await net.nodes[0].learner.round_leader.round()).contributed
        watcher = Watcher(net, monkeypatch)
        for reader in (None, ALICE):
            before = await watcher.view(reader, leased=leased)
            for _ in range(2):
                for action in ("add", "edit", "remove", "share", "add"):
                    await change_hidden(net, source, reader, action)
                assert await watcher.view(reader, leased=leased) == before
            assert reader not in watcher.notices

        # The changes did reach the indexes.
        assert_exact(
            await net.search("secret", 1, reader=BOB), expected(net.texts(), "secret", BOB)
        )
        # Nor is it only that nothing was computed again.
        await net.stop(2)
        Path(net.cluster.nodes[2].dir, "catalog.sqlite").unlink()
        await net.start(2)
        await net.settle()
        await until(lambda: not net.nodes[0].mesh.suspected("n2"))
        assert await watcher.view(ALICE, leased=leased) == before
        # And a change that the reader may see is seen by these same means.
        await apply(net, doc(1, "ada", "visible", "fresh", [ALICE]))
        await until(lambda: ALICE in watcher.notices or not leased)
        assert await watcher.view(ALICE, leased=leased) != before
