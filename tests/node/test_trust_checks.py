"""Doctor finds the settings that make signed-in answers partial, and its fixes mend them."""

import re
from argparse import Namespace

import tomlkit
import trio

from overlayd.cli import doctor, main
from overlayd.node.reload import reload
from overlayd.node.setup import free_ports
from overlayd.solid.identity.credentials import Credentials, save_credentials
from tests.support.network import doc, network

NOTES = [doc(0, "ada", "a", "knee"), doc(1, "bo", "b", "knee")]


def set_trust(node, **keys):
    path = node.folder / "overlayd.toml"
    settings = tomlkit.parse(path.read_text())
    settings["trust"].update(keys)
    path.write_text(tomlkit.dumps(settings))


async def faults(node, capsys):
    await trio.to_thread.run_sync(doctor.run, Namespace(node=node.folder))
    return "\n".join(re.findall(r"^(?:problem|warning) +readers.*", capsys.readouterr().out, re.M))


async def test_a_private_server_missing_from_allow_private_is_found_from_both_ends(
    tmp_path, capsys
):
    async with network(tmp_path, NOTES) as net:
        ours, theirs = net.nodes[0], net.nodes[1]
        before, server = theirs.config.trust.allow_private, ours.config.server
        assert await faults(ours, capsys) == ""
        set_trust(theirs, allow_private=[])
        assert "since the node read it" in await faults(theirs, capsys)
        await reload(theirs)
        assert re.match("problem.*failed on n1.*allow_private", await faults(ours, capsys))
        [origin] = re.findall(
            r'problem.*Add "(.*?)" to trust.allow_private', await faults(theirs, capsys)
        )
        assert origin + "/" == server
        set_trust(theirs, allow_private=[*before, origin])
        await reload(theirs)
        assert await faults(ours, capsys) == await faults(theirs, capsys) == ""


async def test_members_and_issuers_that_are_shut_out_are_named(tmp_path, capsys):
    async with network(tmp_path, NOTES) as net:
        node = net.nodes[0]
        set_trust(node, entry_nodes=[], issuers=["https://id.example/"])
        await reload(node)
        found = await faults(node, capsys)
        assert re.search("warning.*enter at n1.*trust.entry_nodes", found)
        assert re.search("warning.*n1's server.*trust.issuers", found)


def test_a_command_names_the_server_that_it_could_not_reach(tmp_path, capsys):
    node, file = str(tmp_path / "node"), tmp_path / "given.json"
    server, issuer = (f"http://localhost:{port}/" for port in free_ports(2))
    save_credentials(file, Credentials(server + "node#me", issuer, "id", "secret"))
    assert main(["init", "--node", node, "--solid", server]) == 0
    for flags, named in (([], server), (["--credentials", str(file)], issuer)):
        assert main(["connect", "--node", node, *flags]) == 1
        assert capsys.readouterr().err.splitlines()[-1].count(named) == 1
