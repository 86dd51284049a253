import ssl
import tomllib
from pathlib import Path

import httpx
import pytest
import tomlkit
import trustme

from overlayd import AsyncClient, BadInput
from overlayd.lab.cluster.seeding import document_url
from tests.support.network import ALICE, doc, network, until
from tests.support.web import app, digest_path, web

DOCUMENTS = [doc(0, "ada", "a", "knee pain"), doc(1, "bo", "b", "hip scan", [ALICE])]


def edit(folder, **sections):
    path = Path(folder, "overlayd.toml")
    fields = tomllib.loads(path.read_text())
    path.write_text(tomlkit.dumps(fields | {n: fields.get(n, {}) | k for n, k in sections.items()}))


async def reload(net, at=0, **sections):
    edit(net.cluster.nodes[at].dir, **sections)
    async with AsyncClient(net.cluster.nodes[at].socket) as client:
        return await client.request({"op": "reload"})


async def test_withdrawn_trust_ends_the_leases_that_it_allowed(tmp_path):
    async with network(tmp_path, DOCUMENTS) as net:

        async def skipped():
            return (await net.search("knee", reader=ALICE)).nodes.skipped

        async def failed():
            return (await net.search("knee", reader=ALICE)).nodes.failed

        await until(skipped)
        result = await reload(net, 1, trust={"assertions_from": []})
        assert result == {"changed": ["trust.assertions_from"], "restart": []}
        (failure,) = await until(failed, 20)
        assert "trust.assertions_from" in failure.reason


async def test_new_trust_forgets_known_tokens_but_not_used_proofs(tmp_path):
    async with network(tmp_path, DOCUMENTS[:1]) as net, app(net, net.reader("cy")) as reader:
        body = reader.body("knee")
        path = digest_path(body)
        headers = await reader.signer.auth_headers("POST", f"{reader.http.base_url}{path}")
        assert (await reader.http.post(path, content=body, headers=headers)).status_code == 200
        await reload(net, trust={"issuers": ["https://other.example/"]})
        assert "that issuer" in (await reader.search("knee")).text
        await reload(net, trust={"issuers": []})
        assert (await reader.search("knee")).status_code == 200
        assert (await reader.http.post(path, content=body, headers=headers)).status_code == 401


@pytest.mark.parametrize(
    ("mistake", "key"),
    [({"log": {"level": "loud"}}, "log.level"), ({"routes": {"mine": "gone.py"}}, "routes.mine")],
)
async def test_one_mistake_keeps_all_of_the_old_configuration(tmp_path, mistake, key):
    async with network(tmp_path, DOCUMENTS[:1]) as net:
        with pytest.raises(BadInput, match=key):
            await reload(net, trust={"own_assertions": False}, **mistake)
        assert (await net.search("knee", reader=ALICE)).total == 1


async def test_origins_caches_routes_and_rates_change_and_the_rest_is_named(tmp_path):
    async with network(tmp_path, DOCUMENTS[:1]) as net, web(net) as http:

        async def allowed():
            reply = await http.get("v1/node", headers={"Origin": "https://app.example"})
            return "access-control-allow-origin" in reply.headers

        assert await allowed()
        await net.search("knee")
        assert (await net.search("knee")).cost.pod_requests == 0
        (net.nodes[0].folder / "mine.py").write_text(
            "from overlayd.routing.strategies import Direct\nclass Mine(Direct): pass\n"
        )
        result = await reload(
            net,
            http={"origins": [], "requests_per_second": 0.1, "url": "https://new.example/"},
            index={"cache_seconds": 0},
            routes={"mine": "mine.py"},
        )
        assert result["restart"] == ["http.url"]
        assert net.nodes[0].describe()["url"] == net.cluster.nodes[0].http
        assert not await allowed()
        assert (await http.get("v1/node")).status_code == 429
        for _ in range(2):
            assert (await net.search("knee", route="mine")).cost.pod_requests == 1
        assert await reload(net) == {"changed": [], "restart": ["http.url"]}


async def test_credentials_are_taken_up_and_their_loss_is_refused(tmp_path):
    async with network(tmp_path, DOCUMENTS[:1]) as net:
        path = net.nodes[0].folder / "credentials.json"
        await net.stop(0)
        aside = path.rename(tmp_path / "aside")
        await net.start(0)
        net.write(added := doc(0, "ada", "new", "elbow"))
        aside.rename(path)
        assert (await reload(net))["changed"] == ["solid.credentials"]

        async def hits():
            return (await net.search("elbow")).hits

        assert (await until(hits))[0].url == document_url(net.cluster.nodes[0].solid, added)
        path.unlink()
        with pytest.raises(BadInput, match=r"solid\.credentials"):
            await reload(net)


async def test_a_renewed_certificate_is_served_and_half_of_one_is_not(tmp_path):
    old, new = trustme.CA(), trustme.CA()
    files = {"certificate": str(tmp_path / "c.pem"), "key": str(tmp_path / "k.pem")}
    first, second = old.issue_cert("127.0.0.1"), new.issue_cert("127.0.0.1")
    first.cert_chain_pems[0].write_to_path(files["certificate"])
    first.private_key_pem.write_to_path(files["key"])

    async def health(authority):
        context = ssl.create_default_context(cadata=authority.cert_pem.bytes().decode())
        async with httpx.AsyncClient(verify=context, trust_env=False, timeout=60) as http:
            return (await http.get(net.nodes[0].config.http_url + "healthz")).text

    def prepare(cluster):
        edit(cluster.nodes[0].dir, http=files)

    async with network(tmp_path, DOCUMENTS[:1], prepare=prepare) as net:
        second.cert_chain_pems[0].write_to_path(files["certificate"])
        with pytest.raises(BadInput, match=r"http\.certificate"):
            await reload(net)
        assert await health(old) == "ok\n"
        second.private_key_pem.write_to_path(files["key"])
        await reload(net)
        assert await health(new) == "ok\n"
        with pytest.raises(httpx.ConnectError):
            await health(old)
