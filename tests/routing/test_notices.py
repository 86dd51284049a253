"""A server that has been skipped on a lease is asked again as soon as the reader's view changes."""

import pytest

from overlayd.search.gate import Trust
from tests.support.network import ALICE, doc, network, until
from tests.support.oracle import assert_exact, expected


@pytest.mark.parametrize("audience", ["public", "authenticated", ALICE])
async def test_a_new_document_for_any_of_a_readers_audiences_ends_the_lease(
    audience, tmp_path, monkeypatch
):
    # Only a notice can end a lease this long.
    for module in ("leases", "table"):
        monkeypatch.setattr(f"overlayd.routing.{module}.MAX_LEASE_SECONDS", 3600)
    documents = [doc(0, "ada", "a", "knee"), doc(1, "bea", "b", "cough")]
    async with network(tmp_path, documents) as net:
        net.nodes[1].engine.leases._seconds = 3600

        async def skipped():
            return (await net.search("gout", reader=ALICE)).nodes.skipped == ["n1"]

        async def found():
            return (await net.search("gout", reader=ALICE)).total

        await until(skipped)
        net.write(doc(1, "bea", "new", "gout", [audience]))
        await until(found)
        assert_exact(await net.search("gout", reader=ALICE), expected(net.texts(), "gout", ALICE))


async def test_a_server_that_has_refused_a_reader_is_not_skipped_for_that_reader(tmp_path):
    documents = [doc(0, "ada", "a", "knee"), doc(1, "bea", "b", "cough")]
    async with network(tmp_path, documents) as net:

        async def skipped():
            return (await net.search("knee", reader=ALICE)).nodes.skipped == ["n1"]

        await until(skipped)
        # With no notice, as when the server can no longer fetch the reader's profile.
        net.nodes[1].engine.gate.trust = Trust()
        for word in ("cough", "knee"):
            failed = (await net.search(word, reader=ALICE)).nodes.failed
            assert [failure.node for failure in failed] == ["n1"]
