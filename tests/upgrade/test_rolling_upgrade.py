"""What a release stored still opens, and its nodes and clients work beside this checkout's."""

import hashlib
import json
import socket

import pytest

from tests.support import oracle
from tests.support.releases import CHECKOUT
from tests.upgrade.corpus import BOB
from tests.upgrade.questions import EXACT, QUERY, answers, roughly, send, signed_search

# A running node rewrites these, so the test checks what they hold, and not their bytes.
REWRITTEN = ("catalog.sqlite*", "used-proofs", "overlayd.pid")


def stored_files(node):
    """With the time of writing, which gives away a file that was made again just as it was."""
    paths = [*node.folder.rglob("*"), *node.pods.glob("*/overlayd-index/*")]
    return {
        path: (hashlib.sha256(path.read_bytes()).hexdigest(), path.stat().st_mtime_ns)
        for path in paths
        if path.is_file() and not any(map(path.match, REWRITTEN))
    }


def holdings(node):
    status, learned = node.request("status"), node.request("learn")
    return {
        **{key: status[key] for key in ("name", "id", "analyzer", "webid", "founder", "roster")},
        **{key: status["catalog"][key] for key in ("pods", "documents")},
        **{key: learned[key] for key in ("model", "weights", "pinned")},
    }


def upgrade(network, node):
    held, used = holdings(node), signed_search(node, node.owner)
    assert send(used).status_code == 200
    node.stop()
    files = stored_files(node)
    # With no pod to read, the node can know only what its own files tell it.
    with network.pods_out_of_reach():
        node.start(CHECKOUT)
        assert holdings(node) == held
    network.settle()
    assert send(used).status_code == 401
    return files


def assert_right(network, old):
    """The release's answers are the standard, so first see that they are worth matching."""
    owner = json.loads(network.nodes[1].owner.read_text())["webid"]
    signed_in = {"query": QUERY, "match": "any", "reader": owner}
    exact = EXACT | {"search command": signed_in, "signed http": signed_in}
    for (_, name), answer in old.items():
        assert answer.get("complete", True), (name, answer)
        assert answer.get("hits", True) and answer.get("rows", True), name
        if asked := exact.get(name):
            view = asked.get("reader"), asked.get("match", "all")
            truth = oracle.expected(network.texts(), asked["query"], *view)
            best = sorted((score for score, _ in truth.values()), reverse=True)
            assert answer["total"] == len(truth)
            assert [hit[1] for hit in answer["hits"]] == pytest.approx(best[: asked.get("top", 10)])
            assert all(hit[1:3] == pytest.approx(truth[hit[0]]) for hit in answer["hits"])
    assert old["n0", "beds"]["rows"] == [[30]]
    for name in ("learned", "w2v-cosine", "tfidf-cosine", "global", "select"):
        assert old["n0", name]["hits"] != old["n0", "guided"]["hits"], name


def assert_old_answers(network, old):
    for client in (network.release, CHECKOUT):
        found = answers(network, client)
        step = f"a {client.name} client, and nodes {[node.version.name for node in network.nodes]}"
        assert found.keys() == old.keys(), step
        for question, answer in old.items():
            assert found[question] == roughly(answer), f"{question}, with {step}"
    for node in network.nodes:
        node.version.assert_owns(node.loaded_files())


def unused_address():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"127.0.0.1:{listener.getsockname()[1]}"


def test_a_network_upgraded_node_by_node_keeps_its_answers_and_its_files(old_network, tmp_path):
    network, release = old_network, old_network.release
    founder, relay, last = network.nodes
    invitation = release.overlayd("invite", "--node", founder.folder).strip()
    old = answers(network, release)
    assert_right(network, old)
    assert_old_answers(network, old)

    for node, other in ((relay, last), (founder, last), (last, relay)):
        files = upgrade(network, node)
        assert_old_answers(network, old)
        now = stored_files(node)
        assert {path: now.get(path) for path in files} == files
        # Either version's `index` finds the owner's index whole, through either version's node.
        for version, through in ((CHECKOUT, other), (release, node)):
            assert "read 0, wrote 0" in through.index(version)
        # Models are still made together. Neither of these is one that the questions use.
        for coordinator in (node, other):
            network.teach(coordinator)
            network.train(coordinator, BOB)
            asked = {"query": QUERY, "as": BOB, "match": "any", "model": "w2v-cosine"}
            assert founder.request("search", **asked)["complete"]

    addresses = ("--listen", unused_address(), "--http", unused_address())
    release.overlayd(
        "init", "--join", invitation, "--name", "late", *addresses, "--node", tmp_path / "late"
    )
    assert "late" in [member["name"] for member in founder.request("status")["members"]]
    for node in network.nodes:
        assert "Traceback" not in node.log.read_text()
