"""The commands, as processes, beside a mock of Inrupt's server."""

import json
import sys
from functools import partial

import trio

from overlayd.node.setup import free_ports
from overlayd.solid.identity.credentials import save_credentials
from tests.support.commands import Shell
from tests.support.inrupt import inrupt
from tests.support.scripted import reply, serving
from tests.support.terminal import at_terminal


def fill(mock, stranger):
    pod, bob = mock.pod("ada"), mock.webid("bob")
    for path in ("private", "public", "odd", "shared/a", "shared/not-bob", "shared/deep/b"):
        mock.put(pod + path, b"knee pain")
    reads = "acp:allow acl:Read; acp:anyOf [acp:agent {}]".format
    mock.add_policy(pod + "public", reads("acp:PublicAgent"))
    mock.add_policy(pod + "shared/", reads(f"<{bob}>"), "memberAccessControl")
    mock.add_policy(pod + "shared/not-bob", reads(f"<{bob}>").replace("allow", "deny"))
    mock.rules[mock.acrs[pod + "odd"]] += f"<> acp:accessControl <{stranger}#control>."
    return pod


def use(mock, shell, pod):
    def signed(name):
        save_credentials(path := shell.home / f"{name}.json", mock.credentials(name))
        return "--credentials", path

    listen, http = (f"127.0.0.1:{port}" for port in free_ports(2))
    shell.run("init", "--solid", mock.storage.url, "--listen", listen, "--http", http)
    config = shell.node / "overlayd.toml"
    trusted = json.dumps([mock.login.url, mock.id.url])
    config.write_text(f"{config.read_text()}\n[trust]\nallow_private = {trusted}\n")
    assert mock.webid("node") in shell.run("connect", *signed("node")).stdout
    shell.start()

    command = [sys.executable, "-m", "overlayd", "index", pod, "--summary", "counts"]
    report = at_terminal([*command, *signed("ada")], shell.environment)
    assert "with --link" in report and "[y/N]" not in report
    assert report.count("access grant") == 1
    assert "  odd: left out" in report
    notes = {url for url, (_, text) in mock.documents.items() if text == b"knee pain"}
    for name, count in (None, 1), ("bob", 3), ("ada", 5):
        allowed = {url for url in notes if mock.allows(name and mock.webid(name), "Read", url)}
        found = shell.search("knee", *(signed(name) if name else ()))
        assert (found, len(found)) == (allowed - {pod + "odd"}, count)

    index = [url for url in mock.documents if "overlayd-index/" in url]
    for name in ("ada", "node", "bob"):
        assert {mock.allows(mock.webid(name), "Read", url) for url in index} == {name != "bob"}
    mock.unlisted.add("eve")
    assert "does not list" in shell.run("search", "knee", *signed("eve"), status=1).stderr
    mock.put(pod + "profile", b"not RDF")  # That leaves no profile that could take a link.
    failed = shell.run("index", pod, "--link", *signed("ada"), status=1)
    assert "Indexed" in failed.stdout and "--link failed" in failed.stderr
    shell.run("withdraw", pod, *signed("ada"))
    assert not [url for url in mock.documents if "overlayd-index/" in url]


async def test_an_owner_indexes_and_each_reader_finds_what_the_server_lets_them_read(tmp_path):
    shell = Shell(tmp_path)
    async with inrupt() as mock, serving(lambda _: reply()) as stranger:
        try:
            await trio.to_thread.run_sync(partial(use, mock, shell, fill(mock, stranger.url)))
        finally:
            await trio.to_thread.run_sync(shell.stop)
    assert stranger.requests == []
    assert {r.method for r in mock.id.requests if "authorization" in r.headers} <= {"PATCH"}
