import itertools
import json
import math
import random
from contextlib import asynccontextmanager
from pathlib import Path
from urllib.parse import unquote

import httpx
import pytest
import tomlkit
import trio
from structlog.testing import capture_logs

from overlayd.env import Env
from overlayd.errors import BadInput
from overlayd.lab.podhost.controls import Fault
from overlayd.node.config import parse_config
from overlayd.node.espresso import check_metaindexes, check_pods
from overlayd.node.setup import free_ports
from tests.support import oracle, tables
from tests.support.commands import Shell
from tests.support.espresso import METAINDEX, READERS, WORDS, Site, list_name, terms
from tests.support.network import ALICE, BOB, doc, network, until
from tests.support.podhost import pod_host

ROUTES = ("guided", "flood", "direct")


@asynccontextmanager
async def legacy(folder, fill, native=(), nodes=1, on=None, **settings):
    """A network whose nodes in `on` read ESPRESSO's indexes, which `fill(*sites)` writes."""
    sites = []

    def prepare(cluster):
        for at, node in enumerate(cluster.nodes):
            if on is None or at in on:
                sites.append(Site(node.pods_dir, node.solid))
                section = {"metaindexes": [METAINDEX], "private_files": True} | settings
                with Path(node.dir, "overlayd.toml").open("a") as file:
                    file.write("\n" + tomlkit.dumps({"espresso": section}))
        fill(*sites)

    async with network(folder, list(native), nodes, prepare=prepare) as net:
        yield net, *sites


def frequencies(answer, complete=True):
    assert answer.complete == complete, answer.nodes.failed
    found = {unquote(hit.url): hit.frequency for hit in answer.hits}
    assert len(found) == len(answer.hits)
    return found


def names(answer, complete=True):
    return {url.rpartition("/")[2] for url in frequencies(answer, complete)}


async def doctor(node):
    found = [f async for f in check_metaindexes(node.folder, node.config, Env())]
    found += await trio.to_thread.run_sync(lambda: list(check_pods(node.folder, node.config)))
    return "\n".join(f"{finding.verdict} {finding.text}" for finding in found)


def gets(net):
    return sum(site.controls.statistics().requests.get("GET", 0) for site in net.sites)


@pytest.mark.parametrize(
    ("trie", "settings"),
    [(True, {"layout": "trie"}), (False, {"layout": "flat"}), (None, {"summary_seconds": 600})],
)
async def test_rows_are_espressos_own_and_the_public_files_it_misses(tmp_path, trie, settings):
    def fill(*sites):
        for seed, site in enumerate(sites):
            site.add_random(f"{seed}{trie}", pods=3, trie=trie)

    rng, rows, missed = random.Random(6), 0, 0
    async with legacy(tmp_path, fill, nodes=2, **settings) as (net, *sites):
        for word in WORDS:
            reader, entry, route = (
                rng.choice([None, *READERS]),
                rng.randrange(2),
                rng.choice(ROUTES),
            )
            truth = {}
            for site in sites:
                for term in terms(word):
                    truth |= site.rows(term, reader)
                    missed += len(site.rows(term, reader)) - len(site.method(term, reader or "-"))
            options = {"reader": reader, "route": route}
            everything = await net.search(word, entry, top=None, **options)
            assert frequencies(everything) == truth, word
            top = await net.search(word, 1 - entry, top=3, **options)
            assert top.total == len(truth)
            assert list(top.hits) == list(everything.hits)[:3]
            assert [hit.frequency for hit in top.hits] == sorted(truth.values(), reverse=True)[:3]
            rows += len(truth)
    assert rows > 50 and missed > 20


async def test_legacy_documents_have_the_mean_length_and_leave_native_scores_alone(tmp_path):
    native = [
        doc(0, "ada", "short", "knee pain"),
        doc(0, "ada", "long", "knee knee and a long story of other things"),
        doc(1, "ben", "other", "elbow pain here", [ALICE]),
    ]

    def fill(site):
        hidden = [(f"hidden{n}.txt", "knee pain", [BOB]) for n in range(9)]
        both = ("both.txt", "knee knee knee pain", [ALICE, "public"])
        site.add("old", [both, ("one.txt", "knee", [ALICE]), *hidden])

    async with legacy(tmp_path, fill, native, nodes=2, on=[1]) as (net, site):
        idf = math.log(1 + (3 - 2 + 0.5) / (2 + 0.5))  # Of both words, in the native view.
        for match in ("all", "any"):
            truth = oracle.expected(net.texts(), "knee pain", ALICE, match)
            truth[f"{site.url}old/both.txt"] = idf * (3 * 2.2 / 4.2 + 1), 4
            if match == "any":
                truth[f"{site.url}old/one.txt"] = idf, 1
            for route in ROUTES:
                for top in (2, None):
                    options = {"reader": ALICE, "match": match, "route": route, "top": top}
                    oracle.assert_exact(await net.search("knee pain", **options), truth, top)


async def test_legacy_documents_are_ranked_by_keyword_models_and_missed_by_vector_ones(tmp_path):
    native = [doc(0, "ada", "short", "knee pain"), doc(0, "ada", "long", "a long knee story")]

    def fill(site):
        site.add("old", [("one.txt", "knee knee", ["public"])])

    async with legacy(tmp_path, fill, native) as (net, site):
        for route in ("guided", "select"):
            hits = (await net.search("knee", model="lm", route=route)).hits
            # Twice in the mean length of 3, against 2 of 9 postings, three of them from names.
            assert (hits[0].url, len(hits)) == (f"{site.url}old/one.txt", 3)
            assert hits[0].score == pytest.approx(math.log(0.5 + 0.5 * (2 / 3) / (2 / 9)))
        answer = await net.search("knee", model="tfidf-cosine")
        assert names(answer, complete=False) == {"short.txt", "long.txt"}
        assert "have no vectors" in answer.nodes.failed[0].reason
        assert (await net.search("pain", model="tfidf-cosine")).complete


async def test_with_no_native_document_n_counts_readable_documents_with_a_query_word(tmp_path):
    def fill(site):
        texts = ["knee", "knee", "knee", "rash", "unrelated"]
        public = [(f"{n}.txt", text, ["public"]) for n, text in enumerate(texts)]
        site.add("old", [*public, ("hidden.txt", "rash", [BOB])])

    async with legacy(tmp_path, fill) as (net, _):
        answer = await net.search("knee rash", match="any", reader=ALICE)
    scores = [math.log(1 + (4 - df + 0.5) / (df + 0.5)) for df in (1, 3, 3, 3)]
    assert [hit.score for hit in answer.hits] == pytest.approx(scores)


async def test_a_server_with_legacy_pods_is_never_skipped(tmp_path):
    native = [doc(at, "ada", "note", "elbow") for at in range(3)]
    fill = lambda site: site.add("old", [("a.txt", "knee", ["public"])])  # noqa: E731
    async with legacy(tmp_path, fill, native, nodes=3, on=[1]) as (net, _):

        async def skipping():
            answer = await net.search("knee")
            assert names(answer) == {"a.txt"}
            return answer.nodes.skipped

        assert await until(skipping) == ["n2"]


async def test_a_pod_with_a_native_index_is_not_read_as_a_legacy_one(tmp_path):
    def fill(site):
        site.add("ada", [("stale.txt", "knee", ["public"])])
        site.add("old", [("a.txt", "knee", ["public"])])
        site.write_metaindex(f"{site.url}old/espressoindex")

    async with legacy(tmp_path, fill, [doc(0, "ada", "fresh", "knee")]) as (net, _):
        assert names(await net.search("knee")) == {"fresh.txt", "a.txt"}


def ada_and_ben(site):
    site.add("ada", [("open.txt", "knee", ["public"]), ("own.txt", "knee rash", [ALICE])], False)
    site.add("ben", [("his.txt", "knee", [BOB])], False)


async def test_without_opting_in_a_signed_in_reader_is_told_that_files_are_missing(tmp_path):
    async with legacy(tmp_path, ada_and_ben, private_files=False) as (net, _):
        assert names(await net.search("knee")) == {"open.txt"}
        answer = await net.search("knee", reader=ALICE)
        assert names(answer, complete=False) == {"open.txt"}
        assert "espresso.private_files" in answer.nodes.failed[0].reason


async def test_opting_in_warns_that_webids_can_share_a_list(tmp_path):
    with capture_logs() as logs:
        async with legacy(tmp_path, ada_and_ben) as (net, _):
            twin = "https://al-ice.example/#me"
            assert names(await net.search("rash", reader=twin)) == {"own.txt"}
            assert "warning espresso.private_files is on" in await doctor(net.nodes[0])
    assert any("only in punctuation" in entry["event"] for entry in logs)


async def test_a_damaged_file_is_named_to_the_operator_and_only_within_its_view(tmp_path):
    async with legacy(tmp_path, ada_and_ben) as (net, site):
        (site.index_of("ben") / "knee.ndx").write_bytes(b"f0,1\r\nf1,many\r\n")
        (site.index_of("ada") / "rash.ndx").write_bytes(b"f1,1\r\n???")
        assert names(await net.search("knee", reader=ALICE)) == {"open.txt", "own.txt"}
        with capture_logs() as logs:
            his = await net.search("knee", reader=BOB)
        assert names(his, complete=False) == {"open.txt"}
        assert "ben/espressoindex/knee.ndx is damaged: line 2" in his.nodes.failed[0].reason
        assert logs and "knee" not in str(logs)
        reason = (await net.search("rash")).nodes.failed[0].reason
        assert "rash" not in reason and "ada" not in reason
        assert f"problem {site.url}ada/espressoindex/rash.ndx" in await doctor(net.nodes[0])

        (site.index_of("ada") / "rash.ndx").write_bytes("f1, 7\n\n".encode("utf-16"))
        mended = await net.search("rash", reader=ALICE)
        assert frequencies(mended) == {f"{site.url}ada/own.txt": 7}
        assert "rash.ndx" not in await doctor(net.nodes[0])


async def test_a_list_may_name_only_documents_inside_its_pod(tmp_path):
    async with legacy(tmp_path, ada_and_ben) as (net, site):
        for path in ("../ada/own.txt", "a/%2e%2E/%2E./x", "/ada/own.txt", f"{site.url}ada/x"):
            (site.index_of("ben") / list_name(BOB)).write_text(f"f0,{path}\r\n")
            answer = await net.search("knee", reader=BOB)
            assert names(answer, complete=False) == {"open.txt"}
            assert "not a document in its pod" in answer.nodes.failed[0].reason


async def test_an_index_that_is_too_large_or_refused_makes_the_answer_partial(tmp_path):
    async with legacy(tmp_path, ada_and_ben) as (net, site):
        net.sites[0].controls.faults = [Fault(status=403, prefix="/ben/")]
        answer = await net.search("knee")
        assert names(answer, complete=False) == {"open.txt"}
        assert "ben" not in answer.nodes.failed[0].reason
        net.sites[0].controls.faults = []
        (site.index_of("ada") / "knee.ndx").write_bytes(b"f0,1\r\n" * 1_500_000)
        assert names(await net.search("knee"), complete=False) == set()
        assert "knee.ndx: it is over 8 MB" in await doctor(net.nodes[0])


async def test_an_index_on_another_server_is_not_read(tmp_path):
    def fill(first, second):
        ada_and_ben(second)
        first.write_metaindex(f"{second.url}ada/espressoindex/")
        (second.folder / METAINDEX).unlink()

    async with legacy(tmp_path, fill, nodes=2) as (net, _, second):
        answer = await net.search("knee")
        assert names(answer, complete=False) == set()
        assert [failure.node for failure in answer.nodes.failed] == ["n0", "n1"]
        assert "these lines name no index under" in await doctor(net.nodes[0])
        assert "metaindex.csv: there is no such file" in await doctor(net.nodes[1])
        second.write_metaindex()
        assert names(await net.search("knee"), complete=False) == {"open.txt"}


def twenty_pods(site):
    for n in range(20):
        site.add(f"p{n}", [(f"{n}.txt", "knee" if n else "rash", ["public"])], trie=n % 2 == 0)


async def test_every_read_is_counted_and_a_layout_is_remembered(tmp_path):
    async with legacy(tmp_path, twenty_pods) as (net, _):
        await net.search("knee")
        before = gets(net)
        answer = await net.search("knee")
        # A list and a word for each pod, and both layouts for the one that has shown neither.
        assert answer.cost.pod_requests == gets(net) - before == 41


async def test_summaries_spare_the_pods_without_the_word(tmp_path):
    async with legacy(tmp_path, twenty_pods, summary_seconds=600) as (net, _):

        async def learned():
            return "With a summary: 20." in await doctor(net.nodes[0])

        await until(learned)
        answer = await net.search("rash", reader=ALICE)
        assert names(answer) == {"0.txt"}
        assert answer.cost.pod_requests <= 4  # Two, unless a filter errs.


async def test_a_summary_learns_new_words_and_never_delays_a_revocation(tmp_path):
    async with legacy(tmp_path, ada_and_ben, summary_seconds=1) as (net, site):

        async def finds(word):
            return names(await net.search(word, reader=BOB))

        source = net.nodes[0].espresso.pods
        pods = (await source.pod_list(None)).pods
        await until(lambda: source.summarised(pods) == 2)
        site.add("ben", [("his.txt", "knee elbow", [BOB])], False)
        await until(lambda: finds("elbow"))
        (site.index_of("ben") / list_name(BOB)).unlink()
        assert await finds("elbow") == set()


@asynccontextmanager
async def searcher(folder, fill, native=(), **settings):
    address = f"127.0.0.1:{free_ports(1)[0]}"
    async with (
        legacy(folder, fill, native, nodes=2, on=[0], searcher=address, **settings) as (net, site),
        httpx.AsyncClient(base_url=f"http://{address}", trust_env=False, timeout=60) as client,
    ):

        async def ask(keyword, **headers):
            return await client.get("/query", params={"keyword": keyword}, headers=headers)

        yield net, site, ask


async def test_the_searchers_route_gives_espressos_reply_for_its_own_server(tmp_path):
    native = [doc(0, "new", "here", "elbow"), doc(1, "far", "away", "knee elbow")]
    async with searcher(tmp_path, ada_and_ben, native) as (_, site, ask):
        reply = await ask(f"knee,{ALICE}")
        rows = [{"address": f"{site.url}ada/{n}.txt", "frequency": "1"} for n in ("open", "own")]
        assert reply.text == json.dumps(rows, separators=(",", ":"))
        assert reply.headers["content-type"] == "application/json; charset=utf-8"
        assert "access-control-allow-origin" not in reply.headers
        assert [row["address"] for row in (await ask("elbow")).json()] == [
            site.url + "new/here.txt"
        ]
        assert (await ask(f"absent,{ALICE}")).text == (await ask(f"?,{ALICE}")).text == "[]"
        assert (await ask(f",{ALICE}")).text == "invalid keyword"
        assert (await ask("knee,alice")).status_code == 400


async def test_sixteen_callers_at_once_each_get_their_own_rows(tmp_path):
    async with searcher(tmp_path, lambda site: site.add_random(16, pods=4)) as (_, site, ask):
        words = sorted({term for word in WORDS for term in terms(word)})[:16]
        right = []

        async def call(word, reader):
            rows = (await ask(f"{word},{reader}")).json()
            found = {unquote(row["address"]): int(row["frequency"]) for row in rows}
            right.append(found == site.rows(word, reader))

        async with trio.open_nursery() as nursery:
            for at, word in enumerate(words):
                nursery.start_soon(call, word, READERS[at % 4])
    assert right == [True] * 16


async def test_the_searchers_route_refuses_pages_partial_answers_and_untrusted_names(tmp_path):
    async with searcher(tmp_path, ada_and_ben, private_files=False) as (net, _, ask):
        assert (await ask("knee", host="localhost:8080")).status_code == 200
        assert (await ask("knee", host="localhost.example:8080")).status_code == 403
        assert (await ask("knee", origin="https://app.example")).status_code == 403
        assert (await ask("knee", **{"sec-fetch-site": "cross-site"})).status_code == 403
        partial = await ask(f"knee,{ALICE}")
        assert partial.status_code == 503 and "private_files" in partial.text
        gate = net.nodes[0].engine.gate
        gate.trust = type(gate.trust)(own_assertions=False)
        refused = await ask(f"knee,{ALICE}")
        assert refused.status_code == 403 and "own_assertions" in refused.text


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('searcher = "0.0.0.0:8080"', "espresso.searcher: it must be loopback"),
        ('metaindexes = ["https://other.example/m.csv"]', "not on this node's Solid server"),
        ('layout = "tree"', "espresso.layout: must be one of"),
    ],
)
def test_unsafe_settings_are_refused_by_name(line, message):
    with pytest.raises(BadInput, match=message):
        parse_config(f'[solid]\nurl = "https://pods.example/"\n[espresso]\n{line}')


MAIL, STRIPPED = "mailto:agent7@example.org", "httpsaliceexampleme"


async def test_espressos_other_names_find_their_lists_and_only_public_native_documents(tmp_path):
    native = [
        doc(server, "new", f"{name}{server}", "knee", [reader])
        for server in (0, 1)
        for name, reader in (("open", "public"), ("members", "authenticated"), ("hers", ALICE))
    ]

    def fill(site):
        readers = {"mail.txt": MAIL, "alice.txt": ALICE, "bob.txt": BOB}
        site.add("old", [(name, "knee", [reader]) for name, reader in readers.items()])

    async with searcher(tmp_path, fill, native) as (net, site, ask):
        assert len(names(await net.search("knee", reader=ALICE))) == 7
        for reader, own in ((MAIL, "mail.txt"), (STRIPPED, "alice.txt")):
            wanted = {own, "open0.txt", "open1.txt"}
            for entry, route in itertools.product((0, 1), ROUTES):
                assert names(await net.search("knee", entry, reader=reader, route=route)) == wanted
            statement = "SELECT address FROM LTSOLID WHERE term = ?"
            found = await tables.rows(net, statement, f"knee,{reader}", entry=1)
            assert {url.rpartition("/")[2] for (url,) in found} == wanted
            statement = (
                "SELECT termfrequency FROM LTOVERLAYKWDWEBIDINFO WHERE kwd = ? AND webid = ?"
            )
            assert await tables.rows(net, statement, "knee", reader, entry=1) == [(2,), (1,)]
            here = {row["address"] for row in (await ask(f"knee,{reader}")).json()}
            assert here == {f"{site.url}old/{own}", f"{site.url}new/open0.txt"}
        for name in ("public", "authenticated", "openaccess", "http", "mailto:", "http/../x"):
            with pytest.raises(BadInput, match="not a WebID"):
                await net.search("knee", reader=name)


async def test_a_lease_for_one_of_espressos_names_ends_when_public_documents_change(tmp_path):
    documents = [doc(0, "ada", "a", "knee"), doc(1, "ben", "b", "hip")]
    async with network(tmp_path, documents) as net:

        async def search():
            return await net.search("knee", reader=STRIPPED)

        async def skipped():
            return (await search()).nodes.skipped

        await until(skipped)
        net.write(doc(1, "ben", "new", "knee"))

        async def found():
            return names(await search()) == {"a.txt", "new.txt"}

        await until(found, seconds=45)  # Less than a lease, so only a notice can bring it.


async def test_doctor_wants_a_webid_only_if_an_index_is_closed(tmp_path):
    (pods := tmp_path / "pods").mkdir()
    async with pod_host(pods) as [server]:
        site, shell = Site(server.folder, server.url), Shell(tmp_path)
        ada_and_ben(site)
        listen, http = (f"127.0.0.1:{port}" for port in free_ports(2))

        def operate():
            shell.run("init", "--listen", listen, "--http", http, "--solid", site.url)
            with (shell.node / "overlayd.toml").open("a") as file:
                file.write(f'[espresso]\nmetaindexes = ["{METAINDEX}"]\n')
            assert "needs none" in shell.run("doctor").stdout
            shell.start()
            try:
                assert "ESPRESSO's index: 2" in shell.run("doctor").stdout
                (site.index_of("ben") / ".acl").write_text("")
                return shell.run("doctor", status=1).stdout
            finally:
                shell.stop()

        report = await trio.to_thread.run_sync(operate)
    assert f"may not read {site.url}ben/espressoindex/" in report
    assert "after `overlayd connect`" in report
