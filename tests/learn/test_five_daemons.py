"""Five real daemons learn from simulated clicks on Cranfield, with every message recorded."""

import csv
import io
import json
from contextlib import ExitStack

import cbor2
import numpy as np

from overlayd import Client
from overlayd.lab.learn.clicks import Cascade
from overlayd.wire import codec
from tests.support.commands import eventually
from tests.support.program import as_json, cluster, overlayd
from tests.support.protocols import validate

# Links are encrypted, so each daemon records what its handlers are asked and what they answer.
RECORDER = """
import os, sys
if "run" in sys.orig_argv:
    import cbor2
    from overlayd.mesh.transport.context import LinkContext
    handle = LinkContext.handle
    async def recording(self, peer, op, body):
        reply = await handle(self, peer, op, body)
        if op.startswith("learn"):
            with open(os.path.join(os.path.dirname(__file__), f"{os.getpid()}.cbor"), "ab") as file:
                file.write(cbor2.dumps([op, body, reply]))
        return reply
    LinkContext.handle = recording
"""
RULES = {"learn.sync": ("sync", "sync"), "learn.update": ("invitation", "update")}
ROUNDS, SEARCHES = 5, 3


def recorded(folder):
    for path in folder.glob("*.cbor"):
        stream = io.BytesIO(content := path.read_bytes())
        while stream.tell() < len(content):
            yield cbor2.load(stream)


def texts(value):
    """Every string in a message. Its only byte strings must be weights, signatures and models."""
    if isinstance(value, dict):
        for key, item in value.items():
            if key == "body":
                validate("learn", item, "model")
                yield from texts(codec.decode(item))
            elif isinstance(item, bytes):
                assert (key, len(item)) in {("weights", 96), ("change", 96), ("signature", 64)}
            else:
                yield from texts(item)
    elif isinstance(value, list):
        for item in value:
            yield from texts(item)
    elif isinstance(value, str):
        yield value


def name_of(url):
    return url.rsplit("/")[-1].removesuffix(".txt")


def test_all_reach_one_model_and_no_message_holds_a_query_click_or_url(
    public_data, tmp_path, monkeypatch
):
    folder, random = public_data / "cranfield", np.random.default_rng(0)
    queries = [json.loads(line) for line in (folder / "queries.jsonl").read_text().splitlines()]
    probe, *training = queries
    grades = {}
    with open(folder / "qrels.tsv") as file:
        for row in csv.DictReader(file, delimiter="\t"):
            grades.setdefault(row["query-id"], {})[row["corpus-id"]] = int(row["score"])
    (tmp_path / "sitecustomize.py").write_text(RECORDER)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))

    def search(client, query, **options):
        return client.search(query["text"], match="any", timeout=120, **options)

    with ExitStack() as stack:
        flags = ("--nodes", 5, "--learning")
        nodes = stack.enter_context(cluster(tmp_path / "c", folder / "corpus.jsonl", *flags))
        clients = [stack.enter_context(Client(node["dir"])) for node in nodes]
        before = search(clients[0], probe).hits
        assert search(clients[0], probe, model="learned").hits == before
        updates = 0
        for number in range(ROUNDS):
            taught = set()
            for client in clients * SEARCHES:
                query = random.choice(training)
                answer = search(client, query, model="learned", consent=True)
                page = [[grades[query["_id"]].get(name_of(url), 0) for url in answer.hits.url]]
                for at in np.flatnonzero(Cascade(4).clicks(np.array([1]), np.array(page), random)):
                    assert client.click(answer, answer.hits.url[at])
                    taught.add(clients.index(client))
            # The nodes sample their rankings at random, so some may have had no click.
            updates += len(taught - {number % 5})
            clients[number % 5].request({"op": "learn", "action": "round"})

        def look():
            return [client.request({"op": "learn"}) for client in clients]

        eventually(lambda: len({status["model"]["id"] for status in look()}) == 1)
        statuses = look()
        assert len({(s["model"]["id"], tuple(s["weights"])) for s in statuses}) == 1
        assert statuses[0]["model"]["version"] == ROUNDS
        assert statuses[0]["contributors"] == ["n0", "n1", "n2", "n3", "n4"]
        [after] = {tuple(search(c, probe, model="learned").hits) for c in clients}
        assert after != tuple(before)

        founder = ("--node", nodes[0]["dir"])
        assert "title like the best" in overlayd("learn", "status", *founder).stdout
        assert "overlayd learn forget n4" in overlayd("revoke", "n4", *founder).stderr
        assert "Replay takes 1 more round" in overlayd("revoke", "n3", "--forget", *founder).stdout
        status = as_json("learn", "forget", "n2", "--node", nodes[1]["dir"])
        assert (status["forgotten"], status["contributors"]) == (["n2", "n3"], [])
        assert search(clients[1], probe, model="learned").hits == (search(clients[1], probe).hits)

    messages, words = list(recorded(tmp_path)), set()
    for op, *pair in messages:
        for rule, message in zip(RULES[op], pair, strict=True):
            validate("learn", codec.encode(message), rule)
            words |= set(texts(message))
    assert sum(op == "learn.update" for op, *_ in messages) >= updates >= ROUNDS
    assert words == {"round", "forget", "n0", "n1", "n2", "n3", "n4"}
