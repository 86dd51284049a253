from pathlib import Path

import pytest

from overlayd.errors import OverlaydError, Unavailable
from overlayd.mesh.membership import admission
from tests.support.network import doc, network, until
from tests.support.oracle import assert_exact, expected


async def test_losing_the_founder_stops_admission_and_revocation_but_not_search(tmp_path):
    documents = [doc(server, "pod", "note", "knee " * (1 + server)) for server in range(3)]
    async with network(tmp_path, documents, topology="star") as net:
        founder = net.nodes[0]
        invitation = admission.invite(
            Path(net.cluster.nodes[0].dir), address=founder.config.network.listen
        )
        await net.stop(0)
        await net.stop(2)
        net.write(doc(2, "pod", "later", "knee pain"))
        await net.start(2)

        async def indexed():
            return (await net.search("knee", entry=1)).total == 3

        await until(indexed)
        for entry in (1, 2):
            answer = await net.search("knee", entry=entry)
            assert_exact(answer, expected(net.texts({1, 2}), "knee"), complete=False)
            assert [failure.node for failure in answer.nodes.failed] == ["n0"]
        with pytest.raises(Unavailable):
            await admission.join(tmp_path / "new", invitation, name="new", solid=None)
        with pytest.raises(OverlaydError, match="founder"):
            await net.nodes[1].mesh.revoke("n2")

        await net.start(0)
        await admission.join(tmp_path / "new", invitation, name="new", solid=None)
        await until(lambda: "new" in net.nodes[2].mesh.roster.members)
