"""`overlayd connect` when something is lost or out of reach, and a WebID at localhost."""

import socket

import pytest

from overlayd.api.server import listen_on_other_loopback
from overlayd.cli import connect, main
from overlayd.errors import Unavailable
from overlayd.node.setup import free_ports
from overlayd.solid.identity.credentials import Credentials, save_credentials
from tests.support.commands import Shell


@pytest.fixture
def site(tmp_path):
    """A node whose Solid server is not running, that server's URL, and the node's HTTP port."""
    shell, (solid, link, http) = Shell(tmp_path), free_ports(3)
    server = f"http://localhost:{solid}/"
    flags = ["--solid", server, "--listen", f"127.0.0.1:{link}", "--http", f"127.0.0.1:{http}"]
    assert main(["init", "--node", str(shell.node), *flags]) == 0
    return shell, server, http


def run(shell, *flags):
    return main(["connect", "--node", str(shell.node), *map(str, flags)])


def test_lost_credentials_do_not_silently_change_the_webid_that_pods_rely_on(site, capsys):
    shell, server, http = site
    (shell.node / "registered").mkdir(exist_ok=True)
    (shell.node / "registered" / "a").write_text(f"overlayd registration 1\n{server}ada/\n")
    assert run(shell) == 2
    out, err = capsys.readouterr()
    assert server + "ada/" in out and "--self` restores" in err and "--new-webid" in err
    assert not (shell.node / "accounts.json").exists()
    assert run(shell, "--self") == 0
    out, err = capsys.readouterr()
    assert server + "ada/" in out and f"Unless its WebID was http://localhost:{http}/" in err


def test_old_credentials_are_named_if_the_node_and_the_server_fail(site, monkeypatch, capsys):
    shell, server, _ = site
    old, new = (Credentials(server + "node#me", server, name, "s") for name in ("old-id", "new-id"))
    save_credentials(shell.node / "credentials.json", old)
    save_credentials(given := shell.home / "new.json", new)
    signed_in = connect._signed_in

    async def only_new(credentials, **_):
        return new if credentials == new else await signed_in(credentials)

    def fail(_):
        raise Unavailable("The node hung up.")

    monkeypatch.setattr(connect, "_signed_in", only_new)
    monkeypatch.setattr(connect, "running_pid", lambda _: 1)
    monkeypatch.setattr(connect, "reload_node", fail)
    assert run(shell, "--renew", "--credentials", given) == 1
    err = capsys.readouterr().err
    assert "old-id, as not revoked" in err and "`overlayd reload`" in err


def hold_ipv6_loopback(port):
    try:
        return socket.create_server(("::1", port), family=socket.AF_INET6)
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")


async def test_the_other_loopback_address_is_taken_unless_somebody_holds_it():
    [port] = free_ports(1)
    [listener] = await listen_on_other_loopback("::1", port)
    async with listener:
        assert listener.socket.getsockname() == ("127.0.0.1", port)
        assert await listen_on_other_loopback("::1", port) is None


def test_a_node_says_so_if_another_program_could_serve_its_localhost_webid(site):
    shell, _, http = site
    assert run(shell, "--self") == 0
    with hold_ipv6_loopback(http):
        shell.start()
        shell.stop()
    assert "can pose as this node's localhost WebID" in shell.log.read_text()
