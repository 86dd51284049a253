"""A running node finds out that it cannot sign in, says so, and recovers when it can again."""

import json
import time
from dataclasses import replace
from pathlib import Path

import pytest
from structlog.testing import capture_logs

from overlayd.env import Env
from overlayd.errors import BadInput, Refused, Unavailable, described
from overlayd.lab.podhost.controls import Fault
from overlayd.node import sign_in
from overlayd.node.accounts import SavedAccount, save_account, saved_accounts
from overlayd.node.config import parse_config
from overlayd.node.identity import issuer_url, load_identity, save_identity
from overlayd.node.reload import reload
from overlayd.node.setup import config_text, free_ports
from overlayd.solid.http.client import SolidClient, Unreachable
from overlayd.solid.identity.self_issuer import SelfIssuer
from tests.support.network import doc, network, until
from tests.support.scripted import reply, serving
from tests.support.web import web

NOTE = doc(0, "ada", "a", "knee")


@pytest.fixture
def hurried(monkeypatch):
    monkeypatch.setattr(sign_in, "CHECK_SECONDS", 0.05)
    monkeypatch.setattr(sign_in, "RETRY_SECONDS", 0.05)


async def test_an_idle_node_finds_that_the_server_takes_it_for_nobody(tmp_path, hurried):
    async with network(tmp_path, [NOTE]) as net, web(net) as http:
        watch, controls = net.nodes[0].sign_in, net.sites[0].controls
        await until(lambda: watch.status.state == "ok")
        with capture_logs() as lines:
            controls.faults = [Fault(status=401)]
            await until(lambda: watch.refused)
            assert (await http.get("healthz")).text == "credentials refused\n"
            [failure] = (await net.search("knee")).nodes.failed
            assert "node's own credentials" in failure.reason
            controls.faults = []
            await until(lambda: watch.status.state == "ok")
        assert (await http.get("healthz")).text == "ok\n"
    told = [line for line in lines if line["log_level"] == "error"]
    assert [net.cluster.nodes[0].solid in line["reason"] for line in told] == [True]
    assert "the node can sign in again" in [line["event"] for line in lines]


async def test_a_server_that_is_down_is_named_and_is_no_refusal(tmp_path, hurried):
    async with network(tmp_path, [NOTE]) as net, web(net) as http:
        watch = net.nodes[0].sign_in
        net.sites[0].controls.faults = [Fault(status=503)]
        await until(lambda: watch.status.state == "unreachable")
        assert net.cluster.nodes[0].solid in watch.status.reason
        [failure] = (await net.search("knee", timeout=60)).nodes.failed
        assert net.cluster.nodes[0].solid in failure.reason
        assert (await http.get("healthz")).text == "ok\n"


async def test_a_reload_checks_new_credentials_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr(sign_in, "CHECK_SECONDS", 3600)
    monkeypatch.setattr(sign_in, "RETRY_SECONDS", 3600)
    async with network(tmp_path, [NOTE]) as net:
        node, path = net.nodes[0], Path(net.cluster.nodes[0].dir, "credentials.json")
        good = node.credentials
        for credentials, state in ((replace(good, client_secret="x"), "refused"), (good, "ok")):
            save_identity(path, credentials)
            await reload(node)
            await until(lambda state=state: node.sign_in.status.state == state)


async def test_only_a_self_issuing_node_publishes_keys_and_only_their_public_part(tmp_path):
    async with network(tmp_path, [NOTE]) as net, web(net) as http:
        node = net.nodes[0]
        for path in ("webid", ".well-known/openid-configuration", ".well-known/jwks.json"):
            assert (await http.get(path)).status_code == 404
        issuer = SelfIssuer.create(issuer_url(node.config)).rotated(time.time() + 3600)
        save_identity(node.folder / "credentials.json", issuer)
        await reload(node)
        keys = (await http.get(".well-known/jwks.json")).json()["keys"]
        assert [set(key) for key in keys] == [{"kty", "crv", "x", "y", "kid", "alg", "use"}] * 2
        assert (await http.get("v1/node")).json()["webid"] in (await http.get("webid")).text


@pytest.mark.parametrize(("to_strangers", "error"), [(401, Refused), (500, Unavailable)])
async def test_a_server_that_fails_only_on_the_node_s_own_token_refuses_it(to_strangers, error):
    """As Node Solid Server does when it cannot fetch the node's keys."""
    issuer = SelfIssuer.create("https://search.example/")
    async with (
        serving(lambda asked: reply(500 if "dpop" in asked.headers else to_strangers)) as server,
        SolidClient(issuer, timeout=60) as client,
    ):
        with pytest.raises(error):
            await sign_in.check_sign_in(client, issuer, server.url)


async def test_an_error_names_the_server_and_not_a_pod_on_its_subdomain():
    server = f"http://localhost:{free_ports(1)[0]}/"
    async with sign_in.NodeClient(None, server, parallel=1, env=Env()) as client:
        with pytest.raises(Unreachable) as caught:
            await client.get(server.replace("//", "//ada.") + "notes", retries=0)
    assert described(caught.value) == f"the server cannot be reached ({server})"


def test_renewing_twice_keeps_the_key_that_servers_know():
    first = SelfIssuer.create("https://search.example/")
    twice = first.rotated(1000).rotated(1059)
    assert twice.keys_at(1118) == (first.keys[0], twice.keys[1])
    assert twice.keys_at(1119) == (twice.keys[1],)
    assert twice.rotated(2000).keys[0] == twice.keys[1]


@pytest.mark.parametrize(
    ("http", "server", "expected"),
    [
        ({}, "https://pods.example/", "http://localhost:8100/"),
        ({"url": "https://a.example/find"}, "https://pods.example/", "https://a.example/find/"),
        (
            {"listen": "0.0.0.0:81", "url": "http://a.lan/"},
            "http://localhost/",
            "http://localhost:81/",
        ),
        ({"listen": "0.0.0.0:81", "url": "http://a.lan/"}, "https://pods.example/", "http.url"),
        ({"listen": ""}, "https://pods.example/", "http.listen"),
    ],
)
def test_a_webid_is_made_only_where_servers_would_believe_it(http, server, expected):
    config = parse_config(config_text({"http": http, "solid": {"url": server}}))
    if "://" in expected:
        assert issuer_url(config) == expected
    else:
        with pytest.raises(BadInput, match=f"Set {expected}"):
            issuer_url(config)


def test_stored_secrets_are_never_shown_and_their_damage_is_explained(tmp_path):
    issuer, path = SelfIssuer.create("https://search.example/"), tmp_path / "credentials.json"
    account = SavedAccount.made_up("https://pods.example/")
    save_identity(path, issuer)
    save_account(tmp_path, account)
    assert (load_identity(path), saved_accounts(tmp_path)) == (issuer, [account])
    assert issuer.keys[0].jwk["d"] not in repr(issuer)
    assert account.password not in repr(account)

    whole = json.loads(path.read_text())
    public = {name: value for name, value in issuer.keys[0].jwk.items() if name != "d"}
    for change, fix in (
        ({"version": 3}, "Upgrade"),
        ({"keys": []}, "connect --self"),
        ({"keys": [{"signs_from": 0, "jwk": {}}]}, "connect --self"),
        ({"keys": [{"signs_from": 0, "jwk": public}]}, "connect --self"),
        ({"issuer": "<no URL>"}, "connect --self"),
    ):
        path.write_text(json.dumps(whole | change))
        with pytest.raises(BadInput, match=fix):
            load_identity(path)
    (tmp_path / "accounts.json").write_text('{"version": 2}')
    with pytest.raises(BadInput, match="newer release"):
        save_account(tmp_path, account)
