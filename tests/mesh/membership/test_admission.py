import shutil
import stat
from dataclasses import replace
from pathlib import Path

import pytest
import trio

from overlayd.env import Env
from overlayd.errors import BadInput, Refused, Unavailable
from overlayd.mesh.membership import admission
from overlayd.mesh.membership.identity import Membership
from overlayd.mesh.membership.invitation import Invitation
from overlayd.wire import codec
from tests.support.mesh import eventually, free_address, running_meshes, serve_echo

DAY = 86400


class Past(Env):
    def __init__(self, days):
        self.days = days

    def now(self):
        return super().now() - self.days * DAY


def invite(network, **options):
    return admission.invite(network.root / "n0", address=network.settings["n0"].listen, **options)


def logged(logs, node, event):
    return any(entry.get("node") == node and entry["event"] == event for entry in logs)


async def test_an_invitation_admits_one_node_and_every_member_learns_of_it(tmp_path):
    async with running_meshes(tmp_path, 3, prepare=serve_echo) as network:
        invitation = invite(network)
        mailed = f'"{invitation[:60]}\r\n  {invitation[60:]}"\n'
        await admission.join(tmp_path / "ada", mailed, name="ada", solid="HTTP://Pods.example:80")
        network.solid["ada"] = "http://pods.example/"
        ada = await network.start("ada")
        await network.converge()
        assert network[2].roster.members["ada"].solid == "http://pods.example/"
        assert (await network[2].call("ada", "echo", 1)).body == 1
        assert ada.membership.term_key == network[0].membership.term_key
        assert ada.membership.tie_key != network[0].membership.tie_key
        with pytest.raises(BadInput, match="already been used"):
            await admission.join(tmp_path / "eve", invitation, name="eve", solid=None)

    secret = Invitation.decode(invitation).secret
    for path in tmp_path.glob("*/**/*"):
        assert stat.S_IMODE(path.stat().st_mode) == (0o700 if path.is_dir() else 0o600)
        assert path.is_dir() or secret not in path.read_bytes()
    assert not (tmp_path / "ada/mesh/authority.cbor").exists()


@pytest.mark.parametrize("restore", ["in an empty folder", "over the old one", "what differs"])
async def test_a_restored_founder_does_not_accept_a_spent_invitation_again(tmp_path, restore):
    home, backup = tmp_path / "n0", tmp_path / "backup"

    def copy(source, target):
        source, target = Path(source), Path(target)
        same = target.exists() and target.read_bytes() == source.read_bytes()
        if not (same and restore == "what differs"):
            shutil.copy2(source, target)

    async with running_meshes(tmp_path, 1) as network:
        spent = invite(network)
        await network.stop("n0")
        shutil.copytree(home, backup)
        # Neither being backed up nor a restart costs the original anything.
        await network.start("n0")
        await admission.join(tmp_path / "ada", spent, name="ada", solid=None)
        await network.stop("n0")

        if restore == "in an empty folder":
            home.rename(tmp_path / "lost")
        shutil.copytree(backup, home, copy_function=copy, dirs_exist_ok=True)
        await network.start("n0")
        with pytest.raises(BadInput, match=r"restored.*overlayd invite"):
            await admission.join(tmp_path / "eve", spent, name="eve", solid=None)
        await admission.join(tmp_path / "bea", invite(network), name="bea", solid=None)


async def test_each_failure_to_join_has_its_message_and_loses_nothing(tmp_path):
    async with running_meshes(tmp_path, 2) as network:
        good = invite(network, solid="https://ada.example")
        parts = Invitation.decode(good)
        at_member = replace(parts, address=network.settings["n1"].listen)
        failures = [
            (invite(network, env=Past(2)), "ada", None, BadInput, "has expired"),
            (good[:-9], "ada", None, BadInput, "damaged"),
            ("hello", "ada", None, BadInput, "not an invitation"),
            ("overlayd2-abc", "ada", None, BadInput, "Upgrade"),
            (replace(parts, secret=bytes(16)).encode(), "ada", None, BadInput, "does not know"),
            (replace(parts, fingerprint=bytes(32)).encode(), "ada", None, BadInput, "not in the"),
            (at_member.encode(), "ada", None, Unavailable, "not the founder"),
            (replace(parts, address=free_address()).encode(), "ada", None, Unavailable, "running"),
            (good, "N1", None, BadInput, "is taken"),
            (good, "a b", None, BadInput, "cannot be a node's name"),
            (good, "ada", "https://bank.example", BadInput, "is for the Solid server"),
        ]
        for invitation, name, solid, kind, message in failures:
            with pytest.raises(kind, match=message):
                await admission.join(tmp_path / "new/ada", invitation, name=name, solid=solid)
            assert not (tmp_path / "new").exists()
        with pytest.raises(BadInput, match="already holds a node"):
            await admission.join(tmp_path / "n1", good, name="ada", solid=None)

        await admission.join(tmp_path / "ada", good, name="ada", solid=None)
        assert network[0].roster.members["ada"].solid == "https://ada.example/"
        with pytest.raises(Refused, match="was invited for"):
            await (await network.start("ada")).call("n0", "mesh.solid", {"solid": "http://b/"})


async def test_a_race_for_one_invitation_has_one_winner(tmp_path):
    async def race(name):
        try:
            await admission.join(tmp_path / name, invitation, name=name, solid=None)
        except BadInput as error:
            losses.append(str(error))

    async with running_meshes(tmp_path, 1) as network:
        invitation, losses = invite(network), []
        async with trio.open_nursery() as nursery:
            for name in "abcd":
                nursery.start_soon(race, name)
        assert len(network[0].roster.members) == 2
        assert ["already been used" in loss for loss in losses] == [True] * 3


async def test_a_newcomer_brings_its_roster_to_a_member_that_missed_it(tmp_path):
    async with running_meshes(tmp_path, 2) as network:
        await network.stop("n1")
        await admission.join(tmp_path / "ada", invite(network), name="ada", solid=None)
        await network.stop("n0")
        await network.start("n1")
        await network.start("ada")
        await network.converge()
    assert "ada" in Membership.load(tmp_path / "n1").roster.members


async def test_only_the_founder_invites_and_revokes(tmp_path):
    async with running_meshes(tmp_path, 2) as network:
        with pytest.raises(BadInput, match="Only the founder, n0"):
            admission.invite(tmp_path / "n1", address="127.0.0.1:1")
        with pytest.raises(BadInput, match="Only the founder, n0"):
            await network[1].revoke("n0")
        with pytest.raises(BadInput, match="is the founder"):
            await network[0].revoke("n0")
        with pytest.raises(BadInput, match="No member is called 'n7'"):
            await network[0].revoke("n7")


async def test_revocation_closes_links_everywhere_and_tells_the_revoked(tmp_path, logs):
    async with running_meshes(tmp_path, 4, prepare=serve_echo) as network:
        await network[3].call("n1", "echo", 1)
        await network[3].call("n2", "echo", 1)
        await network[0].revoke("n3")
        await eventually(lambda: all("n3" not in network[i].roster.members for i in range(3)))
        await eventually(lambda: logged(logs, "n3", "this node has been revoked"))
        await eventually(lambda: network[3].statistics().open_links == 0)
        for name in ("n0", "n1", "n2"):
            with pytest.raises(Unavailable, match="revoked"):
                await network[3].call(name, "echo", 1)
            assert network[name].record("n3") is None
        assert network[3].statistics().revoked


async def test_a_node_revoked_while_all_were_stopped_is_told_and_its_name_freed(tmp_path, logs):
    async with running_meshes(tmp_path, 2, start=False) as network:
        admission.revoke_offline(tmp_path / "n0", "n1")
        await network.start("n0")
        await network.start("n1")
        await eventually(lambda: logged(logs, "n1", "this node has been revoked"))
        await admission.join(tmp_path / "again", invite(network), name="n1", solid=None)
        successor = await network.start("again")
        await eventually(lambda: network[0].record("n1"))
        assert network[0].record("n1").epoch == successor.epoch
        assert not network[1].neighbours()


@pytest.mark.parametrize(("age", "renews"), [(20, False), (40, True), (400, True)])
async def test_certificates_renew_after_a_month_even_once_expired(tmp_path, age, renews):
    async with running_meshes(tmp_path / "unused", 1, start=False) as network:
        network.root, past = tmp_path, Past(age)
        admission.found(tmp_path / "n0", name="n0", analyzer="plain/1", solid=None, env=past)
        address = network.settings["n0"].listen
        joiners = [(tmp_path / "n1", "n1", None)]
        admission.admit_locally(tmp_path / "n0", joiners, founder_address=address, env=past)
        await network.start("n1")
        await network.start("n0")
        await network.converge()
        expected = pytest.approx(Env().now() + (365 - (0 if renews else age)) * DAY, abs=600)
        await eventually(
            lambda: all(m.statistics().certificate_expires == expected for m in network)
        )
    assert Membership.load(tmp_path / "n1").certificates.expires == expected


async def test_a_member_may_move_its_solid_url_but_not_onto_anothers(tmp_path, logs):
    solid = ["https://a.example/", "https://b.example/pods/"]
    async with running_meshes(tmp_path, 2, solid=solid) as network:
        await network.stop("n1")
        network.solid["n1"] = "https://c.example"
        await network.start("n1")
        await eventually(lambda: network[1].roster.members["n1"].solid == "https://c.example/")
        for taken in ("https://c.example/x/", "https://x.c.example/", "https://example/"):
            with pytest.raises(Refused, match="which n1 serves"):
                await network[0].call("n0", "mesh.solid", {"solid": taken})
        await network.stop("n1")
        network.solid["n1"] = "https://a.example/ada/"
        await network.start("n1")
        await eventually(lambda: logged(logs, "n1", "the founder refused this node's Solid URL"))
        assert network[0].roster.members["n1"].solid == "https://c.example/"


def test_a_missing_damaged_or_later_folder_is_explained(tmp_path):
    with pytest.raises(BadInput, match="overlayd init"):
        Membership.load(tmp_path)
    admission.found(tmp_path, name="n0", analyzer="plain/1", solid=None)
    for name in ("identity.cbor", "roster.cbor", "certificates.cbor", "node.key"):
        path = tmp_path / "mesh" / name
        whole = path.read_bytes()
        path.write_bytes(whole[: len(whole) // 2])
        with pytest.raises(BadInput, match=f"{name} is damaged"):
            Membership.load(tmp_path)
        path.write_bytes(whole)
    (tmp_path / "mesh/identity.cbor").write_bytes(codec.encode({"format": 2}))
    with pytest.raises(BadInput, match=r"format 2.*Upgrade overlayd"):
        Membership.load(tmp_path)
