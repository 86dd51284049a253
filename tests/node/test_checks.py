"""Each of doctor's findings names what is wrong, and its fix."""

import socket
import time
from dataclasses import replace
from types import SimpleNamespace

import pytest

from overlayd.env import Env
from overlayd.node import checks
from overlayd.node.config import parse_config
from overlayd.node.setup import config_text, free_ports
from overlayd.node.status import status_of
from overlayd.solid.identity.credentials import save_credentials
from tests.support.network import doc, network, until
from tests.support.podhost import pod_host


def config(**sections):
    return parse_config(config_text(sections))


def faults(findings):
    return {finding.subject: finding.text for finding in findings if finding.verdict != "ok"}


async def server_faults(folder, **solid):
    return faults([f async for f in checks.check_server(folder, config(solid=solid), Env())])


def test_exposed_secrets_and_a_missing_data_folder_are_found(tmp_path):
    settings = config(solid={"url": "http://localhost:3000/", "data": "pods"})
    (secret := tmp_path / "credentials.json").touch()
    secret.chmod(0o644)
    found = faults(checks.check_folder(tmp_path, settings))
    assert f"chmod 600 {secret}" in found["secrets"]
    assert "Set solid.data" in found["data"]
    secret.chmod(0o600)
    (tmp_path / "pods").mkdir()
    assert faults(checks.check_folder(tmp_path, settings)) == {}


def test_a_port_in_use_is_found():
    free, taken = free_ports(2)
    settings = config(
        network={"listen": f"127.0.0.1:{free}"}, http={"listen": f"127.0.0.1:{taken}"}
    )
    with socket.create_server(("127.0.0.1", taken)):
        assert "change http.listen" in faults(checks.check_ports(settings))["ports"]
    assert faults(checks.check_ports(settings)) == {}


async def test_the_server_credentials_and_data_folder_are_checked(tmp_path):
    (data := tmp_path / "data").mkdir()
    path = tmp_path / "credentials.json"
    async with pod_host(data) as [server]:
        url, node = server.url, server.agent("node")
        assert "overlayd connect" in (await server_faults(tmp_path, url=url))["credentials"]
        (tmp_path / "registered").mkdir()
        (record := tmp_path / "registered" / "a").write_text(f"overlayd registration 1\n{url}a/\n")
        assert "--self` restores" in (await server_faults(tmp_path, url=url))["credentials"]
        record.unlink()
        save_credentials(path, replace(node, client_secret="wrong"))
        assert "connect --renew" in (await server_faults(tmp_path, url=url))["credentials"]
        save_credentials(path, node)
        # This host sends no date to compare with.
        assert (await server_faults(tmp_path, url=url, data="data")).keys() <= {"clock"}
        assert "lacks this server's" in (await server_faults(tmp_path, url=url, data="."))["data"]
    assert "Start it" in (await server_faults(tmp_path, url=url))["server"]


@pytest.mark.css
async def test_a_real_server_under_another_name_than_its_base_url_is_found(tmp_path, css_wac):
    url = css_wac.url.replace("localhost", "127.0.0.1")
    assert "base URL" in (await server_faults(tmp_path, url=url))["server"]


@pytest.mark.css
async def test_a_clock_that_differs_from_the_server_s_is_found(tmp_path, css_wac, monkeypatch):
    monkeypatch.setattr(checks, "time", SimpleNamespace(time=lambda: time.time() + 300))
    assert "s ahead of" in (await server_faults(tmp_path, url=css_wac.url))["clock"]


async def test_a_lost_peer_and_a_failing_pod_are_found(tmp_path):
    async with network(tmp_path, [note := doc(0, "ada", "a", "knee")], 2) as net:
        node = net.nodes[0]

        async def found():
            status = await status_of(node)
            return faults([f async for f in checks.check_running(node.config, status)])

        async def both():
            return (now := await found()).keys() == {"peers", "indexing"} and now

        assert await found() == {}
        await net.stop(1)
        (net.path(note).parent / "overlayd-index" / "settings.json").write_text("{")
        now = await until(both, seconds=60)
        assert "overlayd revoke n1" in now["peers"]
        assert "failing: 1" in now["indexing"]
