"""Queries of the `web` syntax: whom they ask, which models take them, and each way to ask."""

import csv
import json
import random
import subprocess
import sys

import pytest
import trio

from overlayd import BadInput, Client
from overlayd.lab.data.corpus import Document
from overlayd.solid.identity.credentials import save_credentials
from overlayd.wire.answer import Answer
from tests.support.network import doc, network
from tests.support.random_queries import network_of, random_files
from tests.support.tree_oracle import assert_answers
from tests.support.web import app, web

KNEE, PAIN, HIP = (("word", word) for word in ("knee", "pain", "hip"))
KNEE_PAIN = "phrase", ("knee", "pain")


async def test_guided_routing_skips_by_the_tree_unless_a_statistic_could_change(tmp_path):
    texts = ["knee pain", "knee surgery", "pain knee", "gout surgery"]
    documents = [doc(at, "p", "note", text) for at, text in enumerate(texts)]
    async with network(tmp_path, documents, summary="full") as net:
        await net.search("knee")
        for query, by, skipped in [
            ('"knee pain"', "document", ["n1", "n3"]),
            ('"knee pain"', "pod", ["n1", "n3"]),
            ("pain -surgery", "document", ["n1", "n3"]),
            ('"knee pain" OR gout', "document", ["n1"]),
            ("server:n2", "document", ["n1", "n3"]),
            ("type:txt -server:n2", "document", ["n2"]),
            ("pain type:txt", "document", ["n1", "n3"]),
            ("knee server:n0", "document", ["n3"]),  # The others count in the word's df.
            ("pain OR -knee", "document", []),
            ("pai*", "document", []),
        ]:
            guided = await net.search(query, syntax="web", by=by)
            flooded = await net.search(query, syntax="web", by=by, route="flood")
            assert sorted(guided.nodes.skipped) == skipped, query
            assert guided.hits and (guided.hits, guided.total) == (flooded.hits, flooded.total)


async def test_other_models_and_options_honour_the_whole_query_or_refuse_it(tmp_path):
    queries = {
        "knee -pain": ("and", (KNEE, ("not", PAIN))),
        "(knee OR hip) type:txt": ("and", (("or", (KNEE, HIP)), ("type", "text/plain"))),
        'knee -"knee pain" after:2025': ("and", (KNEE, ("not", KNEE_PAIN), ("after", "2025"))),
        '"knee pain"': KNEE_PAIN,
        "kne* -hap~": ("and", (("prefix", "kne"), ("not", ("near", "hap")))),
        "hip OR type:pdf": ("or", (HIP, ("type", "pdf"))),
        "hip OR -knee": ("or", (HIP, ("not", KNEE))),
        "type:pdf": ("type", "pdf"),
    }
    choices = [{"model": model} for model in ("lm", "tfidf-cosine", "tfidf-euclidean", "learned")]
    choices += [{"statistics": "global"}, {"route": "select", "servers": 3, "pods": 4}]
    asks = [(text, {}) for text in queries]
    asks += [("knee -pain", more) for more in ({"by": "pod"}, {"sort": "date"}, {"offset": 2})]
    config = {"ranking": {"global_statistics": True}, "learning": {"enabled": True}}
    files = random_files(random.Random(0), 3, 50)
    async with network_of(tmp_path, files, config=config) as (net, oracle):
        for choice in choices:
            refused = []
            for text, more in asks:
                options = {"top": 50, "facets": True, **choice, **more}
                truth = oracle.answer(queries[text], by=more.get("by", "document"))
                try:
                    answer = await net.search(text, syntax="web", **options)
                except BadInput as error:
                    refused.append((text, str(error)))
                    continue
                assert truth, text
                assert_answers(answer, truth, queries[text], scores=False, **options)
            assert all("cannot" in reason for _, reason in refused), refused
            assert 0 < len(refused) <= len(asks) - 4, (choice, refused)


async def command(net, *arguments, status=0):
    words = [sys.executable, "-m", "overlayd", "search", "--node", net.cluster.nodes[0].dir]
    streams = {"stdin": subprocess.DEVNULL, "capture_stdout": True, "capture_stderr": True}
    done = await trio.run_process([*words, *map(str, arguments)], check=False, **streams)
    assert done.returncode == status, done.stderr
    return done.stdout.decode(), done.stderr.decode()


async def test_the_command_http_and_both_clients_take_every_field(tmp_path):
    text, tree = '"knee pain" OR kne* -hip', ("and", (("prefix", "kne"), ("not", HIP)))
    tree = "or", (KNEE_PAIN, tree)
    async with network_of(tmp_path, random_files(random.Random(1), 2, 50)) as (net, oracle):
        rita = net.reader("rita")
        save_credentials(file := tmp_path / "rita.json", rita)
        async with app(net, rita, 1) as signed, web(net) as anonymous:
            for by, sort in (("document", "date"), ("pod", "score")):
                fields = {"syntax": "web", "by": by, "sort": sort, "offset": 1, "facets": True}
                flags = [
                    text,
                    "-w",
                    "--by",
                    by,
                    "--sort",
                    sort,
                    "--offset",
                    1,
                    "--facets",
                    "--json",
                ]

                def blocking(fields=fields):
                    with Client(net.cluster.nodes[1].dir) as client:
                        return client.search(text, **fields)

                posted = await anonymous.post("v1/search", json={"query": text, **fields})
                public = [
                    await net.search(text, **fields),
                    await trio.to_thread.run_sync(blocking),
                    Answer.from_dict(posted.json()),
                ]
                via = ["--credentials", file, "--via", net.cluster.nodes[1].http]
                printed, _ = await command(net, *flags, *via)
                private = [(await signed.search(text, **fields)).json(), json.loads(printed)]
                for reader, answers in (
                    (None, public),
                    (rita.webid, map(Answer.from_dict, private)),
                ):
                    for answer in answers:
                        assert_answers(answer, oracle.answer(tree, reader, by=by), tree, **fields)
                        assert answer.hits and (answer.ignored, answer.notes) == ([], [])
            for bad in ({"by": "server"}, {"offset": -1}, {"syntax": "web", "query": "-knee"}):
                assert (
                    await anonymous.post("v1/search", json={"query": "a"} | bad)
                ).status_code == 400


async def test_the_command_exports_a_cohort_that_is_safe_in_a_spreadsheet(tmp_path):
    notes = {"ada": ["diabetes", "metformin"], "bea": ["diabetes metformin", "insulin"]}
    notes |= {"cy": ["diabetes"], "=1+1": ["=SUM(A1) diabetes metformin"]}
    documents = [
        doc(at % 2, pod, f"n{n}", text)
        for at, (pod, texts) in enumerate(notes.items())
        for n, text in enumerate(texts)
    ]
    question = "diabetes metformin -insulin"
    async with network(tmp_path, documents) as net:
        printed, said = await command(net, question, "-w", "--by", "pod", "--all", "--csv")
        rows = list(csv.DictReader(printed.splitlines()))
        cohort = {net.url(d).removesuffix(d.path) for d in documents if d.pod in ("ada", "=1+1")}
        assert sorted(row["url"] for row in rows) == sorted(cohort)
        assert said.startswith("2 of 2 hits")
        assert not any(cell.startswith(tuple("=+-@")) for row in rows for cell in row.values())

        printed, said = await command(net, "diabetes -sum", "--csv")
        assert [row["title"][:5] for row in csv.DictReader(printed.splitlines())] == ["'=SUM"]
        assert "plain words" in said
        _, said = await command(net, "diabetes OR type:pdf", "-w", "--by", "pod", status=2)
        assert "OR or NOT" in said and "Traceback" not in said


async def test_a_name_is_found_however_it_or_the_query_is_capitalised(tmp_path):
    names = ["TaxReturn", "taxreturn", "McDonald.2024.05.01"]
    async with network(tmp_path, [doc(0, "p", name, "x") for name in names], summary="full") as net:
        for queries, wanted in [
            ("taxreturn taxret* taxretrun~ name:TaxReturn name:taxreturn.txt name:TaxRet*", (0, 1)),
            ("return retu* name:return name:tax-return.txt", (0,)),
            ("mcdon* donald~ name:McDONALD name:2024.05 name:mcdonald.2024", (2,)),
        ]:
            for query in queries.split():
                urls = (await net.search(query, syntax="web")).hits.url
                found = {url.rpartition("/")[2] for url in urls}
                assert found == {f"{names[at]}.txt" for at in wanted}, query


async def test_too_wide_a_prefix_is_refused_on_every_route_or_on_none(tmp_path, monkeypatch):
    monkeypatch.setattr("overlayd.catalog.operators.MAX_EXPANSION", 3)
    documents = [doc(0, "p", "note", "knee hip"), doc(1, "p", "note", "hip a1 a2 a3 a4")]
    async with network(tmp_path, documents, summary="full") as net:
        for route in ("guided", "guided", "flood"):
            for by in ("document", "pod"):
                options = {"syntax": "web", "route": route, "by": by, "facets": True}
                answer = await net.search("knee -a*", **options)  # n1 lacks `knee`.
                assert (answer.complete, answer.total) == (True, 1)
                with pytest.raises(BadInput, match="more than 3 words"):
                    await net.search("hip -a*", **options)


async def test_types_may_be_listed_and_a_phrase_stays_within_one_spelling_of_a_name(tmp_path):
    documents = [Document(0, "p", name, b"knee", ("public",)) for name in ("TaxReturn.txt", "a.md")]
    totals = {"type:txt,md": 2, "type:pdf,md": 1, "type:t*t/*a*n": 2, "type:text/pla*ain": 0}
    totals |= {'name:"taxreturn txt"': 1, 'name:"txt taxreturn"': 0}
    async with network(tmp_path, documents, summary="full") as net:
        assert {q: (await net.search(q, syntax="web")).total for q in totals} == totals
