import json
import shutil
import time
from dataclasses import replace
from pathlib import Path

import pytest

from overlayd.lab.cluster.seeding import agent_webid, owner_webid, write_pods
from overlayd.lab.podhost.controls import Fault
from overlayd.podindex.settings import Settings, dump_settings
from tests.support.network import ALICE, BOB, doc, network, until
from tests.support.oracle import assert_exact, expected

NOTE = doc(1, "ada", "visit", "knee pain", [ALICE])
OTHERS = [doc(0, "bea", "a", "cough"), doc(1, "ada", "b", "cough"), doc(2, "cy", "c", "cough")]
GROUP_RULE = """@prefix acl: <http://www.w3.org/ns/auth/acl#>.
<#r> a acl:Authorization; acl:accessTo <visit.txt>; acl:mode acl:Read;
  acl:agentGroup <../groups/staff.ttl#it>."""
PUBLIC_RULE = """@prefix acl: <http://www.w3.org/ns/auth/acl#>.
<#r> a acl:Authorization; acl:accessTo <./>; acl:default <./>; acl:mode acl:Read;
  acl:agentClass <http://xmlns.com/foaf/0.1/Agent>."""


async def becomes(net, query, reader, total):
    """At every entry node, and with leases that would last far longer than this waits."""
    for entry in net.nodes:

        async def shown(entry=entry):
            answer = await net.search(query, entry, reader=reader)
            return answer.complete and answer.total == total

        await until(shown, seconds=15)


def settings_of(net):
    return net.path(NOTE).parent / "overlayd-index" / "settings.json"


@pytest.mark.parametrize("summary", ["counts", "bloom", "none"])
async def test_new_edited_deleted_and_unshared_documents_show_at_every_node(summary, tmp_path):
    async with network(tmp_path, [NOTE, *OTHERS], summary=summary) as net:
        await becomes(net, "gout", ALICE, 0)
        net.write(new := doc(1, "ada", "new", "gout", [ALICE]))
        await becomes(net, "gout", ALICE, 1)
        net.write(replace(new, content=b"flu!"))
        await becomes(net, "flu", ALICE, 1)
        await becomes(net, "gout", ALICE, 0)
        net.delete(new)
        await becomes(net, "flu", ALICE, 0)
        net.share(NOTE, [BOB])
        await becomes(net, "knee", ALICE, 0)
        await becomes(net, "knee", BOB, 1)
        # A server that is skipped still adds its documents to the statistics.
        assert_exact(await net.search("knee", reader=BOB), expected(net.texts(), "knee", BOB))


async def test_a_group_outside_the_pod_changes_its_readers(tmp_path):
    async with network(tmp_path, [NOTE, *OTHERS]) as net:
        groups = net.path(NOTE).parents[1] / "groups"
        groups.mkdir()
        (groups / ".acl").write_text(PUBLIC_RULE)
        member = "<#it> <http://www.w3.org/2006/vcard/ns#hasMember> <{}>."
        (groups / "staff.ttl").write_text(member.format(BOB))
        Path(f"{net.path(NOTE)}.acl").write_text(GROUP_RULE)
        await becomes(net, "knee", BOB, 1)
        await net.settle()
        (groups / "staff.ttl").write_text(member.format(ALICE))
        await becomes(net, "knee", BOB, 0)
        await becomes(net, "knee", ALICE, 1)


async def test_a_pod_takes_part_only_while_it_has_opted_in(tmp_path):
    async with network(tmp_path, [NOTE, *OTHERS]) as net:
        settings = settings_of(net).read_bytes()
        settings_of(net).unlink()
        await becomes(net, "knee", ALICE, 0)
        settings_of(net).write_bytes(settings)
        await becomes(net, "knee", ALICE, 1)
        settings_of(net).write_text(json.dumps(json.loads(settings) | {"exclude": ["visit.txt"]}))
        await becomes(net, "knee", ALICE, 0)
        await net.settle()  # The indexer may still be deleting its old files.
        shutil.rmtree(net.path(NOTE).parent)
        await becomes(net, "cough", None, 2)


async def test_pods_leave_with_the_folder_that_holds_them(tmp_path):
    async with network(tmp_path, OTHERS) as net:
        node, issuer = net.cluster.nodes[0], net.cluster.issuer
        clinic, inner = Path(node.pods_dir, "clinic"), doc(0, "ada", "visit", "knee")
        webid = agent_webid(node.solid, "node")
        [pod] = write_pods(clinic, node.solid + "clinic/", [inner], node_webid=webid, issuer=issuer)
        settings = dump_settings(Settings(owner=owner_webid(pod), indexer="operator"))
        (clinic / "ada/overlayd-index/settings.json").write_bytes(settings)
        await becomes(net, "knee", None, 1)
        clinic.rename(tmp_path / "archive")
        await becomes(net, "knee", None, 0)


async def test_no_index_is_written_where_others_could_read_it(tmp_path):
    async with network(tmp_path, [NOTE, *OTHERS]) as net:
        (settings_of(net).parent / ".acl").write_text(
            PUBLIC_RULE.replace("Read", "Read, acl:Write")
        )
        await until(lambda: net.nodes[1].operator.statistics().failing)
        before = set(settings_of(net).parent.iterdir())
        net.path(NOTE).write_text("a secret")
        with pytest.raises(Exception, match="would not be private"):
            await net.nodes[1].operator.index_now(net.url(NOTE).removesuffix("visit.txt"))
        assert set(settings_of(net).parent.iterdir()) == before


async def test_a_revoked_grant_holds_even_if_the_new_index_cannot_be_written(tmp_path):
    async with network(tmp_path, [NOTE, *OTHERS]) as net:
        await becomes(net, "knee", ALICE, 1)
        net.sites[1].controls.faults = [Fault(status=507)]
        net.share(NOTE, [BOB])

        async def withheld():
            answer = await net.search("knee", reader=ALICE)
            return not answer.hits and not answer.complete

        await until(withheld)
        net.sites[1].controls.faults = []
        await becomes(net, "knee", BOB, 1)


async def test_changes_made_while_a_node_was_down_are_found_when_it_starts(tmp_path):
    async with network(tmp_path, [NOTE, *OTHERS]) as net:
        await becomes(net, "gout", ALICE, 0)
        await net.stop(1)
        net.write(replace(NOTE, content=b"gout"))
        await net.start(1)
        await becomes(net, "gout", ALICE, 1)


@pytest.mark.parametrize("damage", [None, b"not a database" * 100])
async def test_a_lost_or_damaged_catalog_is_rebuilt_from_the_pods(damage, tmp_path):
    async with network(tmp_path, [NOTE, *OTHERS]) as net:
        await net.stop(1)
        catalog = Path(net.cluster.nodes[1].dir, "catalog.sqlite")
        catalog.write_bytes(damage) if damage else catalog.unlink()
        await net.start(1)
        early = await net.search("knee", 1, reader=ALICE)
        assert early.total == 1 or not early.complete
        await becomes(net, "knee", ALICE, 1)


async def test_the_catalog_holds_no_words_or_document_names(tmp_path):
    async with network(tmp_path, [doc(0, "ada", "biopsy-result", "sarcoidosis", [ALICE])]) as net:
        await becomes(net, "sarcoidosis", ALICE, 1)
        stored = b"".join(p.read_bytes() for p in Path(net.cluster.nodes[0].dir).glob("catalog*"))
        assert b"/ada/" in stored
        assert b"sarcoid" not in stored
        assert b"biopsy" not in stored


async def test_a_pod_past_the_maximum_index_age_is_left_out(tmp_path):
    async with network(tmp_path, [NOTE], 2, config={"index": {"max_age_seconds": 20}}) as net:
        net.nodes[1].env.now = lambda: time.time() + 21
        await becomes(net, "knee", ALICE, 0)
        net.write(NOTE)
        await becomes(net, "knee", ALICE, 1)
