import re

from prometheus_client.parser import text_string_to_metric_families

from overlayd.api.rates import caller_at
from tests.support.data import ROOT
from tests.support.network import ALICE, doc, network, until
from tests.support.web import web

DOCUMENTS = [doc(0, "ada", "a", "knee pain"), doc(1, "bo", "b", "knee scan", [ALICE])]


def bearer(net):
    token = (net.nodes[0].folder / "metrics-token").read_text().strip()
    return {"Authorization": f"Bearer {token}"}


def samples(text):
    families = text_string_to_metric_families(text)
    return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}


async def test_figures_count_what_happened_and_name_nobody(tmp_path):
    async with network(tmp_path, DOCUMENTS) as net, web(net) as http:
        answers = [await net.search("knee", reader=ALICE), await net.search("pain")]
        await http.post("v1/search", json={"query": "knee", "route": "nowhere"})
        await net.stop(1)
        answers.append(await net.search("knee", route="flood"))
        text = (await http.get("metrics", headers=bearer(net))).text
    seen = samples(text)
    outcomes = {key[1]: n for key, n in seen.items() if key[0] == "overlayd_searches_total" and n}
    assert outcomes == {"complete": 2, "partial": 1, "bad_input": 1}
    assert seen["overlayd_search_seconds_bucket", "+Inf"] == 3
    assert seen["overlayd_search_seconds_bucket", "0.05"] == sum(a.cost.ms <= 50 for a in answers)
    assert seen["overlayd_search_messages_total",] == sum(a.cost.messages for a in answers)
    assert seen["overlayd_documents",] == seen["overlayd_pods",] == 1
    assert seen["overlayd_members", "unreachable"] == 1
    assert seen["process_open_fds",] > 0
    assert not re.search(r"knee|pain|nowhere|alice|\bada\b|://", text)
    page = (ROOT / "docs" / "operators/deploying.md").read_text()
    names = re.findall(r"^# TYPE overlayd_(\w+)", text, re.MULTILINE)
    assert [name for name in names if f"`{name}`" not in page] == []


async def test_a_stranger_sees_nothing_move_with_private_documents(tmp_path):
    async with network(tmp_path, DOCUMENTS) as net, web(net) as http:

        async def documents():
            reply = await http.get("metrics", headers=bearer(net))
            return samples(reply.text)["overlayd_documents",]

        async def indexed():
            return await documents() == 2

        before = (await http.get("metrics")).text
        assert await documents() == 1
        net.write(doc(0, "ada", "secret", "biopsy", [ALICE]))
        await until(indexed)
        assert (await http.get("metrics")).text == before


async def test_only_the_token_in_the_file_opens_the_private_figures(tmp_path):
    config = {"http": {"requests_per_second": 0.4}}
    async with network(tmp_path, DOCUMENTS[:1], config=config) as net, web(net) as http:
        file, old = net.nodes[0].folder / "metrics-token", bearer(net)
        assert file.stat().st_mode & 0o777 == 0o600
        file.write_text("\n")
        for headers in (old, {"Authorization": "Bearer"}):
            assert (await http.get("metrics", headers=headers)).status_code == 401
        file.write_text("a-token-of-the-operator's-own\r\n")
        statuses = [(await http.get("metrics")).status_code for _ in range(20)]
        assert 429 in statuses
        assert "overlayd_documents" in (await http.get("metrics", headers=bearer(net))).text


async def test_a_revoked_node_is_unhealthy_and_the_others_are_not(tmp_path):
    async with network(tmp_path, DOCUMENTS) as net, web(net) as founder, web(net, 1) as other:
        assert (await other.get("healthz")).text == "ok\n"
        await net.nodes[0].mesh.revoke("n1")
        await until(lambda: net.nodes[1].mesh.revoked)
        reply = await other.get("healthz")
        assert (reply.status_code, reply.text) == (503, "revoked\n")
        assert (await founder.get("healthz")).status_code == 200


def test_addresses_of_one_ipv6_subscriber_share_an_allowance():
    assert caller_at("2001:db8::1") == caller_at("2001:db8::ffff:2") != caller_at("2001:db8:0:1::1")
    assert caller_at("::ffff:192.0.2.1") != caller_at("::ffff:192.0.2.2")


async def test_a_search_that_ends_during_a_scrape_is_in_both_sum_and_count_or_neither(tmp_path):
    async with network(tmp_path, DOCUMENTS[:1]) as net, web(net) as http:
        catalog = net.nodes[0].catalog
        totals = catalog.totals

        async def search_then_total(analyzer):
            await net.search("knee")
            return await totals(analyzer)

        catalog.totals = search_then_total
        seen = samples((await http.get("metrics", headers=bearer(net))).text)
    assert seen["overlayd_search_seconds_count",] == seen["overlayd_search_seconds_sum",] == 0
