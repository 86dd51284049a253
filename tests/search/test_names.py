"""Every readable file is found by its name, whatever it holds."""

import pytest

from overlayd.lab.data.corpus import Document
from tests.support.network import ALICE, doc, network
from tests.support.oracle import Text, assert_exact, expected

PNG = b"\x89PNG\r\n\x1a\n" + bytes(40)


def file(server, path, content, readers=("public",)):
    return Document(server, "p", path, content, readers)


@pytest.mark.parametrize("summary", ["counts", "bloom", "none"])
async def test_a_name_counts_in_tf_and_df_and_a_file_with_no_text_has_length_0(tmp_path, summary):
    text = [doc(0, "p", "knee", "knee hip hip"), doc(1, "p", "other", "knee scan scan scan x")]
    mute = [file(0, "knee scan.png", PNG), file(1, "scan.pdf", b"%PDF-broken"), file(1, "-", b"")]
    hidden = file(1, "knee biopsy.png", PNG, (ALICE,))
    async with network(tmp_path, [*text, *mute, hidden], summary=summary) as net:
        texts = [
            Text(net.url(d), d.content.decode() if d in text else "", d.readers)
            for d in net.documents.values()
        ]
        for query in ("knee", "scan", "knee scan", "biopsy"):
            for reader, top in ((None, 10), (ALICE, None), (None, 1)):
                answer = await net.search(query, 1, reader=reader, top=top)
                assert_exact(answer, expected(texts, query, reader), top)
        assert "knee scan.png" in (await net.search("knee scan")).hits.title


async def test_where_no_file_has_text_each_is_scored_at_the_mean_length(tmp_path):
    documents = [file(0, "knee.png", PNG), file(1, "hip.png", PNG)]
    async with network(tmp_path, documents) as net:
        texts = [Text(net.url(d), "", d.readers) for d in documents]
        assert_exact(await net.search("hip"), expected(texts, "hip"))
