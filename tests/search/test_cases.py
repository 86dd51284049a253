"""Small files of many formats, each with queries that must or must not find it."""

import json

import pytest

from overlayd.lab.data.corpus import Document
from tests.support.network import network


async def test_each_case_is_found_or_not_as_it_says(tmp_path, public_data):
    folder = public_data.with_name("cases")
    if not folder.is_dir():
        pytest.skip("there is no folder of cases beside the public collections")
    cases = list(map(json.loads, (folder / "cases.jsonl").read_text().splitlines()))
    names = sorted({case["file"] for case in cases})
    documents = {n: Document(0, "p", n, (folder / n).read_bytes(), ("public",)) for n in names}
    async with network(tmp_path, list(documents.values()), analyzer="english") as net:
        wrong = [
            case
            for case in cases
            if (
                net.url(documents[case["file"]])
                in (await net.search(case["query"], top=None)).hits.url
            )
            != case["found"]
        ]
    assert (len(cases) > 0, wrong) == (True, [])
