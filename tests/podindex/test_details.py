"""The vector is an index of version 2 with the summary `full`. It must always open."""

import gzip
from itertools import islice

import cbor2

from overlayd.podindex.reader import IndexFiles
from tests.support.indexing import BOB, Container, Still, index
from tests.support.protocols import validate, vectors

VECTOR = vectors("pod-index-2")
FILES = {name: bytes.fromhex(content) for name, content in VECTOR["files"].items()}
DOCUMENTS = {d["path"]: (d["text"], d["audiences"]) for d in VECTOR["documents"]}


def test_the_vector_fits_the_schema_and_the_specification():
    loaded = {}
    for name, content in FILES.items():
        validate("pod-index", gzip.decompress(content))
        loaded[name] = cbor2.loads(gzip.decompress(content))
    manifest = loaded["manifest.gz"]
    [(name, count)] = manifest["indexes"][manifest["audiences"][BOB]]["details"]
    details = loaded[name]
    assert (count, details["modified"]) == (1, b"\4" + (1_600_000_000).to_bytes(4, "little"))
    words, (_, size) = details["words"].split("\n"), details["sizes"]
    assert " ".join(words[at] for at in islice(details["tokens"], 1, 1 + size)) == (
        "no pain in the knees no pain :file:knee :file:scan :file:kneescan "
        ":title:notes :title:kneescan :title:txt :name:notes :name:knee :name:scan :name:txt "
        ":type:text/plain :name:notes :name:kneescan :name:txt"
    )


async def test_the_vector_opens_whole_and_an_indexer_leaves_it_alone():
    container = Container(FILES)
    update = await index(DOCUMENTS, container, "full", "english/2")
    assert container.files == FILES
    files = IndexFiles(container.get, Still())
    for one in update.manifest.indexes:
        slots, _ = await files.postings(one)
        [(_, tokens)] = [await files.details(entry) for entry in one.details]
        assert tokens > slots.lengths.sum() > 0
