import gzip
import random
import struct
from pathlib import Path

import cbor2
import numpy as np
import pytest

from overlayd import AsyncClient
from overlayd.catalog.summary import Keys
from overlayd.errors import BadInput
from overlayd.ranking.analyzer import Analyzer
from overlayd.rerank.word2vec import skipgram
from overlayd.rerank.word2vec.base import read_base
from overlayd.search.gate import Trust
from tests.support import ranking
from tests.support.network import ALICE, BOB, doc, network, until
from tests.support.oracle import assert_exact

# Many words to a topic, each rare, as gensim thins out the common ones.
TOPICS = [[f"{topic}{n}" for n in range(40)] for topic in ("bone", "lung")]
WORDS = [*TOPICS[0], *TOPICS[1], "local", "secret", "2024", "once"]


def corpus(size=4):
    source = random.Random(0)
    return [
        *(
            doc(n % 3, "p", f"d{n}", " ".join(source.choices(TOPICS[n % 2], k=100)), [ALICE])
            for n in range(3 * size)
        ),
        doc(2, "p", "own", "local 2024 " * 5 + "once bone1", [ALICE]),
        doc(1, "p", "hidden", "secret bone1 " * 9, [BOB]),
    ]


async def train(net, reader=ALICE, **fields):
    async with AsyncClient(net.cluster.nodes[0].socket) as client:
        return await client.request({"op": "train", "as": reader, **fields})


def files(net, *nodes):
    return [f for at in nodes for f in Path(net.cluster.nodes[at].dir).glob("word2vec/*.model")]


def stored(net, at):
    """A node's vectors by word, read from its file."""
    [path] = files(net, at)
    assert path.stat().st_mode & 0o777 == 0o600
    part = cbor2.loads(path.read_bytes())
    assert part["version"] == 1
    words = dict(zip(net.nodes[at].catalog.keys.terms(WORDS).tolist(), WORDS, strict=True))
    rows = np.frombuffer(part["vectors"], "<f4").reshape(-1, part["dimensions"]).tolist()
    return dict(
        zip(map(words.get, np.frombuffer(part["hashes"][1:], "<u8").tolist()), rows, strict=True)
    )


async def test_one_model_is_trained_across_servers_on_the_readers_documents(tmp_path):
    async with network(tmp_path, corpus(20), topology="line") as net:
        with pytest.raises(BadInput, match=f"Run `overlayd train --as '{ALICE}'`"):
            await net.search("bone1", reader=ALICE, model="w2v-cosine")
        result = await train(net)
        assert (result["terms"], result["nodes"], result["failed"]) == (81, ["n0", "n1", "n2"], [])
        parts = [stored(net, at) for at in range(3)]
        vectors = parts[2]
        assert vectors.keys() == {*TOPICS[0], *TOPICS[1], "local"}
        assert parts[0] == parts[1] == {w: v for w, v in vectors.items() if w != "local"}
        near, far = ([ranking.cosine(vectors["bone0"], vectors[w]) for w in t] for t in TOPICS)
        assert min(near) > max(far)

        for measure, route, entry in (("cosine", "guided", 0), ("euclidean", "flood", 1)):
            for words in ("bone1 local local unheard", "once"):
                options = {"reader": ALICE, "match": "any", "route": route}
                answer = await net.search(words, entry, model=f"w2v-{measure}", **options)
                truth = ranking.expected(ranking.w2v(measure, vectors), net.texts(), words, ALICE)
                assert answer.complete and answer.total == len(truth)
                best = sorted((score for score, _ in truth.values()), reverse=True)[:10]
                assert answer.hits.score == pytest.approx(best, rel=1e-5)
                assert answer.hits.score == pytest.approx(
                    [truth[u][0] for u in answer.hits.url], rel=1e-5
                )
        with pytest.raises(BadInput, match="no Word2Vec model"):
            await net.search("bone1", reader=BOB, model="w2v-cosine")
        assert_exact(await net.search("unheard", reader=ALICE, model="w2v-cosine"), {})


@pytest.mark.parametrize("summary", ["counts", "bloom", "none"])
async def test_a_model_goes_from_every_node_when_access_to_one_document_ends(
    summary, tmp_path, monkeypatch
):
    monkeypatch.setattr("overlayd.rerank.word2vec.worker._PATROL_SECONDS", 0.2)
    documents = corpus()
    async with network(tmp_path, documents, summary=summary) as net:
        await train(net)
        net.write(doc(1, "p", "new", "fresh bone1", [ALICE]))
        await until(lambda: _total(net, "fresh"))
        assert (await net.search("fresh", reader=ALICE, model="w2v-cosine")).hits
        assert len(files(net, 0, 1, 2)) == 3

        await net.stop(2)
        net.share(documents[1], [BOB])
        await until(lambda: not files(net, 0, 1))
        assert files(net, 2)
        await net.stop(1)  # What it owes the absent node outlasts its own restart.
        await net.start(1)
        await net.start(2)
        await until(lambda: not files(net, 2))
        with pytest.raises(BadInput, match="overlayd train"):
            await net.search("bone1", reader=ALICE, model="w2v-cosine")


async def _total(net, word):
    return (await net.search(word, reader=ALICE)).total


async def test_training_starts_from_a_base_and_says_what_stands_in_its_way(tmp_path, monkeypatch):
    base = tmp_path / "base.txt"
    base.write_text("Bone1 30 0 0\nbone1 0 0 30\nother 1 1 1\n")
    async with network(tmp_path, corpus()) as net:
        net.nodes[2].engine.gate.trust = Trust()
        result = await train(net, base=str(base))
        assert (result["from_base"], result["dimensions"]) == (1, 3)
        assert ranking.cosine(stored(net, 0)["bone1"], [1, 0, 0]) > 0.99
        [failure] = result["failed"]
        assert failure["node"] == "n2" and "trust.assertions_from" in failure["reason"]

        net.nodes[2].engine.gate.trust = Trust(assertions_from=("*",))
        answer = await net.search("bone1", reader=ALICE, model="w2v-cosine")
        assert [(f.node, "overlayd train" in f.reason) for f in answer.nodes.failed] == [
            ("n2", True)
        ]

        with pytest.raises(BadInput, match="no such file"):
            await train(net, base=str(tmp_path / "missing"))
        with pytest.raises(BadInput, match="Nothing to train on"):
            await train(net, None)
        monkeypatch.setattr(skipgram, "find_spec", lambda _: None)
        with pytest.raises(BadInput, match=r"pip install 'overlayd\[word2vec\]'"):
            await train(net)

        [path] = files(net, 1)  # The model outlasts those failures.
        path.write_bytes(cbor2.dumps({"version": 2}))
        answer = await net.search("bone1", reader=ALICE, model="w2v-cosine")
        assert "format 2" in answer.nodes.failed[0].reason


TEXT = "knees 1 2.5\nknee 0 0\nCafé -3 4e-1\nthe 9 9\nnew_york 7 7\n"
ROWS = [line.split() for line in TEXT.splitlines()]
BINARY = b"5 2\n" + b"".join(
    word.encode() + b" " + struct.pack("<2f", float(x), float(y)) + b"\n" for word, x, y in ROWS
)


def base_from(content, tmp_path):
    keys, words = Keys(b"a", b"b"), ["knee", "cafe", "york"]
    (tmp_path / "base").write_bytes(content)
    hashes = dict(zip(keys.terms(words).tolist(), words, strict=True))
    size, found = read_base(tmp_path / "base", hashes, Analyzer("english"), keys)
    return size, {hashes[term]: vector.tolist() for term, vector in found.items()}


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        ("5 2\n" + TEXT).replace("\n", " \r\n").encode("utf-8-sig"),
        TEXT.replace(" ", "\t").encode("utf-16"),
        BINARY,
        gzip.compress(BINARY),
    ],
    ids=["glove", "windows", "utf-16", "binary", "gzip"],
)
def test_base_vectors_are_read_in_their_usual_forms(content, tmp_path):
    assert base_from(content, tmp_path) == (2, {"knee": [1, 2.5], "cafe": pytest.approx([-3, 0.4])})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "holds no vectors"),
        (b"\x80\x04pickled", "pickle"),
        (BINARY[:-9], "ends at word 5 of 5"),
        (b"knee 1 2\nhip 1\n", "Line 2 does not have a word and 2 numbers"),
        (b"hip 1 2\nknee 1 nan\n", "Line 2 has a value that is not a usable number"),
        (b"9 2\nknee 1 2\n", "1 of the 9 words"),
    ],
)
def test_unusable_base_vectors_name_their_fault(content, message, tmp_path):
    with pytest.raises(BadInput, match=message):
        base_from(content, tmp_path)
