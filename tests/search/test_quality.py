"""bm25s, with its own tokenizer and stemmer, gives these figures for one central index."""

import csv
import json

import ir_measures
import pytest

from overlayd import Client
from tests.support.program import cluster


@pytest.mark.parametrize(("collection", "central"), [("cranfield", 0.360), ("med", 0.699)])
def test_eight_nodes_rank_as_well_as_a_central_engine(collection, central, public_data, tmp_path):
    folder = public_data / collection
    queries = [json.loads(line) for line in (folder / "queries.jsonl").read_text().splitlines()]
    run, judgements = {}, {}
    with open(folder / "qrels.tsv") as file:
        for row in csv.DictReader(file, delimiter="\t"):
            judgements.setdefault(row["query-id"], {})[row["corpus-id"]] = int(row["score"])
    with (
        cluster(tmp_path / "c", folder / "corpus.jsonl", "--nodes", 8) as nodes,
        Client(nodes[3]["dir"]) as client,
    ):
        for query in queries:
            answer = client.search(query["text"], match="any", timeout=60)
            assert answer.complete
            run[query["_id"]] = {
                hit.url.rsplit("/")[-1].removesuffix(".txt"): hit.score for hit in answer.hits
            }
    measured = (ir_measures.nDCG @ 10).calc_aggregate(judgements, run)
    print(f"nDCG@10 on {collection}: {measured:.4f}")
    assert measured == pytest.approx(central, abs=0.01)
