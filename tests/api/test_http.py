import json
import re
import ssl
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import trio
import trustme
from jsonschema import Draft202012Validator

from overlayd.env import Env
from overlayd.lab.cluster.seeding import owner_webid
from overlayd.node.setup import write_config
from overlayd.solid.identity.credentials import save_credentials
from overlayd.solid.identity.dpop import ProofKey
from overlayd.wire.answer import Answer
from overlayd.wire.request import Request
from tests.support.network import doc, network, until
from tests.support.oracle import assert_exact, expected
from tests.support.web import SPEC, app, digest_path, web


def public(nodes):
    return [doc(at, "ada", "leaflet", "knee " * (at + 1) + "care") for at in range(nodes)]


async def with_private_notes(net):
    """A new reader, who alone may read one more document on each server."""
    credentials = net.reader("rita")
    for at in net.nodes:
        net.write(doc(at, "ada", "visit", "knee pain " * (at + 1), [credentials.webid]))

    async def indexed():
        return (await net.search("pain", reader=credentials.webid)).total == len(net.nodes)

    await until(indexed)
    return credentials


async def reconfigure(net, at, section, **keys):
    folder = Path(net.cluster.nodes[at].dir)
    sections = tomllib.loads((folder / "overlayd.toml").read_text())
    sections.pop("version", None)
    sections[section] |= keys
    await net.stop(at)
    write_config(folder, sections)
    await net.start(at)
    await net.settle()


def test_the_document_describes_every_field_of_a_request():
    for schema in SPEC["components"]["schemas"].values():
        Draft202012Validator.check_schema(schema)
    assert set(SPEC["components"]["schemas"]["Search"]["properties"]) == {
        *Request.__struct_fields__,
        "columns",
    }


async def test_anonymous_and_signed_in_readers_get_their_own_hits(tmp_path):
    async with network(tmp_path, public(3), topology="line") as net:
        rita = await with_private_notes(net)
        async with app(net, rita) as reader:
            assert (await reader.http.get("v1/openapi.json")).json() == SPEC
            assert (await reader.http.get("healthz")).status_code == 200
            for fields in (
                {"top": 2, "explain": True},
                {"top": None, "columns": True},
                {"top": 4, "route": "flood"},
                {"top": 10, "route": "direct"},
            ):
                anonymous = await reader.http.post("v1/search", json={"query": "knee", **fields})
                signed = await reader.search("knee", **fields)
                for reply, webid in ((anonymous, None), (signed, rita.webid)):
                    truth = expected(net.texts(), "knee", webid)
                    assert_exact(Answer.from_dict(reply.json()), truth, fields["top"])
                    assert reply.headers["cache-control"] == "no-store"


async def test_the_command_line_signs_a_search_with_credentials(tmp_path):
    async with network(tmp_path, public(2)) as net:
        rita = await with_private_notes(net)
        save_credentials(file := tmp_path / "rita.json", rita)
        command = [sys.executable, "-m", "overlayd", "search", "knee", "--json"]
        command += ["--credentials", str(file), "--via", net.cluster.nodes[1].http]
        done = await trio.run_process(command, stdin=subprocess.DEVNULL, capture_stdout=True)
        answer = Answer.from_dict(json.loads(done.stdout))
        assert_exact(answer, expected(net.texts(), "knee", rita.webid))


async def test_only_its_owner_registers_and_withdraws_a_pod(tmp_path):
    async with network(tmp_path, documents := public(1)) as net:
        pod = net.url(documents[0]).removesuffix("leaflet.txt")
        body = json.dumps({"pod": pod}).encode()
        async with (
            app(net, net.cluster.credentials(owner_webid(pod))) as owner,
            app(net, net.reader("rita")) as stranger,
        ):
            for method in ("POST", "DELETE"):
                unsigned = await owner.http.request(method, "v1/pods", content=body)
                assert unsigned.status_code == 401
                assert (await stranger.signed(method, "v1/pods", body)).status_code == 403
                assert (await owner.signed(method, "v1/pods", b"{}")).status_code == 400
            assert (await owner.signed("POST", "v1/pods", body)).json()["documents"] == 1
            assert (await owner.signed("DELETE", "v1/pods", body)).status_code == 200
            assert (await net.search("knee")).total == 0


class Offset(Env):
    def __init__(self, seconds):
        self.seconds = seconds

    def now(self):
        return super().now() + self.seconds


async def test_a_bad_request_is_refused_before_its_proof_is_spent(tmp_path):
    async with network(tmp_path, public(1)) as net, app(net, net.reader("rita")) as reader:
        body = reader.body("knee", model="nonesuch")
        session, path = await reader.signer._session.token(), digest_path(body)
        proof = session.key.proof("POST", net.cluster.nodes[0].http + path, session.value)
        headers = {"Authorization": f"DPoP {session.value}", "DPoP": proof}
        for _ in range(2):
            reply = await reader.http.post(path, content=body, headers=headers)
            assert "Unknown model" in reply.json()["error"]["message"]


async def test_each_defect_of_a_proof_is_refused_before_any_fan_out(tmp_path):
    async with network(tmp_path, public(2)) as net, app(net, net.reader("rita")) as reader:
        base, body = net.cluster.nodes[0].http, reader.body("knee")
        path = digest_path(body)
        session = await reader.signer._session.token()
        token, key = session.value, session.key

        def headers(proof=None, token=token, scheme="DPoP", body=body):
            proof = proof or key.proof("POST", base + digest_path(body), token)
            return {"Authorization": f"{scheme} {token}", "DPoP": proof}

        def dated(seconds):
            key._env = Offset(seconds)
            proof = key.proof("POST", base + path, token)
            key._env = Env()
            return proof

        def spoilt(jwt):
            return jwt[:-20] + ("B" if jwt[-20] == "A" else "A") + jwt[-19:]

        used = headers()
        assert (await reader.http.post(path, content=body, headers=used)).json()["total"] == 2
        rounds = []
        for node in net.nodes.values():
            node.engine.relay.carry = lambda *call: rounds.append(call)

        other, elsewhere = reader.body("hip"), reader.body("knee", entry=net.nodes[1].mesh.id)
        for cause, sent, content in [
            ("needs an `Authorization", {}, body),
            ("Bearer", {"Authorization": f"Bearer {token}"}, body),
            ("no proof", {"Authorization": f"DPoP {token}"}, body),
            ("used before", used, body),
            ("another HTTP method", headers(key.proof("GET", base + path, token)), body),
            ("another URL", headers(key.proof("POST", "https://x.example/" + path, token)), body),
            ("another URL", headers(), other),
            ("another access token", headers(key.proof("POST", base + path, "other")), body),
            ("s old", headers(dated(-250)), body),
            ("s ahead", headers(dated(600)), body),
            ("proof's signature", headers(spoilt(headers()["DPoP"])), body),
            ("token's signature", headers(token=spoilt(token)), body),
            ("bound to", headers(ProofKey().proof("POST", base + path, token)), body),
            ("id of this entry node", headers(body=elsewhere), elsewhere),
            ("16,384 characters", headers("x" * 16_385), body),
        ]:
            reply = await reader.http.post(digest_path(content), content=content, headers=sent)
            assert reply.status_code == 401, cause
            assert cause in reply.json()["error"]["message"]
            of_token = cause in ("Bearer", "token's signature", "bound to", "id of this entry node")
            codes = re.findall('error="(.*?)"', reply.headers["www-authenticate"])
            assert codes == ["invalid_token" if of_token else "invalid_dpop_proof"] * bool(sent)

        # The issuer vouches for a WebID whose profile names another issuer.
        card = net.reader("sam")
        [profile] = Path(net.cluster.nodes[0].pods_dir).glob("*/sam/card$.ttl")
        profile.write_text(profile.read_text().replace(card.issuer, "https://other.example/"))
        async with app(net, card) as impostor:
            assert "does not list" in (await impostor.search("knee")).text

        swapped = await reader.http.post(path, content=other, headers=headers())
        assert (swapped.status_code, "SHA-256" in swapped.text) == (400, True)
        for sent, status in (({"Authorization": f"Bearer {token}"}, 401), (headers(), 400)):
            reply = await reader.http.post("v1/search", content=body, headers=sent)
            assert reply.status_code == status
        claimed = await reader.http.post("v1/search", json={"query": "knee", "as": card.webid})
        assert claimed.status_code == 400
        assert rounds == []


@pytest.mark.parametrize(
    ("setting", "value", "reason", "refuses"),
    [
        ("issuers", ["https://other.example/"], "that issuer", {"signed"}),
        ("client_ids", ["https://app.example/id"], "that client", {"signed"}),
        ("assertions_from", ["n2"], "assertions_from", {"asserted"}),
        ("entry_nodes", ["n2"], "entry_nodes", {"signed", "asserted", "anonymous"}),
    ],
)
async def test_every_node_decides_whom_it_answers(tmp_path, setting, value, reason, refuses):
    async with network(tmp_path, public(3), topology="line") as net:
        rita = await with_private_notes(net)
        await reconfigure(net, 1, "trust", **{setting: value})
        async with app(net, rita) as reader:
            # Twice, so that a lease won in one way could wrongly serve another.
            for query in ("knee", "gout"):
                answers = {
                    "anonymous": await net.search(query),
                    "asserted": await net.search(query, reader=rita.webid),
                    "signed": Answer.from_dict((await reader.search(query)).json()),
                }
                for means, answer in answers.items():
                    texts = net.texts({0, 2} if means in refuses else None)
                    truth = expected(texts, query, None if means == "anonymous" else rita.webid)
                    assert_exact(answer, truth, complete=means not in refuses)
                    failed = [(f.node, reason in f.reason) for f in answer.nodes.failed]
                    assert failed == [("n1", True)] * (means in refuses)


async def test_apps_on_the_listed_origins_may_call_and_may_read_refusals(tmp_path):
    config = {"http": {"origins": ["https://app.example/"]}}
    async with network(tmp_path, public(1), config=config) as net, web(net) as http:
        ask = {
            "Access-Control-Request-Method": "POST",
            "Access-Control-Request-Headers": "authorization, content-type, dpop",
        }
        for origin, allowed in (("https://app.example", True), ("https://other.example", False)):
            preflight = await http.options("v1/search/x", headers={"Origin": origin, **ask})
            refusal = await http.post("v1/search/x", headers={"Origin": origin})
            assert (preflight.is_success, refusal.status_code) == (allowed, 401)
            for reply in (preflight, refusal):
                assert (reply.headers.get("access-control-allow-origin") == origin) == allowed
                assert "access-control-allow-credentials" not in reply.headers


async def test_a_signed_search_works_over_tls_and_plain_http_gets_nothing(tmp_path):
    authority, trusting = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(trusting)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        pem := str(tmp_path / "http.pem")
    )
    config = {"http": {"certificate": pem, "key": pem}}
    async with network(tmp_path, public(2), config=config) as net:
        url = net.cluster.nodes[0].http
        assert url.startswith("https://")
        async with await trio.open_tcp_stream("127.0.0.1", int(url[:-1].split(":")[2])) as plain:
            await plain.send_all(b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n")
            assert not (await plain.receive_some()).startswith(b"HTTP")
        async with app(net, net.reader("rita"), verify=trusting) as reader:
            answer = Answer.from_dict((await reader.search("knee")).json())
            assert_exact(answer, expected(net.texts(), "knee"))
