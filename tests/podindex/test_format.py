"""The vector is an index as this format's first release wrote it. It must always open."""

import gzip
import hashlib
import zlib
from collections import Counter
from itertools import islice

import cbor2
import pytest

from overlayd.errors import Malformed
from overlayd.podindex import build, format
from tests.support.protocols import validate, vectors

VECTOR = vectors("pod-index")
FILES = {name: bytes.fromhex(content) for name, content in VECTOR["files"].items()}


def truth(audience):
    return {
        d["path"]: (d["title"], Counter(d["terms"].split()))
        for d in VECTOR["documents"]
        if audience in d["audiences"]
    }


def unpacked(data):
    return [
        int.from_bytes(data[at : at + data[0]], "little") for at in range(1, len(data), data[0])
    ]


def read_by_the_specification(files, index):
    def load(name):
        assert hashlib.sha256(files[name]).hexdigest()[:32] + ".gz" == name
        return cbor2.loads(gzip.decompress(files[name]))

    names = [load(name) for name, _ in index["names"]]
    paths = [path for file in names for path in file["paths"].split("\n")]
    titles = [title for file in names for title in file["titles"].split("\n")]
    head, shards = load(index["head"]), index.get("shards", [])
    digests = [hashlib.sha256(path.encode()).digest()[:8] for path in paths]
    assert head["digests"] == b"".join(sorted(digests)) == b"".join(digests)
    counts = [Counter() for _ in paths]
    for position, file in enumerate(map(load, shards) if shards else [head]):
        if "terms" not in file:
            continue
        postings = zip(unpacked(file["gaps"]), unpacked(file["counts"]), strict=True)
        for term, size in zip(
            file["terms"].split("\n"), unpacked(file["frequencies"]), strict=True
        ):
            assert zlib.crc32(term.encode()) % max(len(shards), 1) == position
            slot = -1
            for gap, count in islice(postings, size):
                counts[slot := slot + gap + 1][term] = count
    assert unpacked(head["lengths"]) == [c.total() for c in counts]
    return dict(zip(paths, zip(titles, counts, strict=True), strict=True))


def test_the_vector_fits_the_schema_and_the_specification():
    for content in FILES.values():
        validate("pod-index", gzip.decompress(content))
    manifest = cbor2.loads(gzip.decompress(FILES["manifest.gz"]))
    assert len(manifest["audiences"]) == 4
    assert any("shards" in index for index in manifest["indexes"])
    for audience, at in manifest["audiences"].items():
        assert read_by_the_specification(FILES, manifest["indexes"][at]) == truth(audience)


def test_the_vector_opens_whole():
    manifest = format.load(FILES["manifest.gz"], format.Manifest)
    assert format.load(FILES[manifest.ledger], format.Ledger).skipped
    for audience, at in manifest.audiences.items():
        vocabulary = build.Vocabulary()
        documents = build.recover(manifest.indexes[at], FILES, vocabulary)
        terms = vocabulary.terms()
        assert truth(audience) == {
            d.path: (d.title, {terms[t]: c for t, c in zip(d.terms, d.counts, strict=True)})
            for d in documents
        }


@pytest.mark.parametrize(("per_shard", "with_names"), [(2, 0), (32_768, 0), (32_768, 3000)])
def test_what_is_written_follows_the_specification(per_shard, with_names, monkeypatch):
    monkeypatch.setattr(build, "POSTINGS_PER_SHARD", per_shard)
    monkeypatch.setattr(build, "POSTINGS_WITH_NAMES", with_names)
    vocabulary = build.Vocabulary()
    readable = [
        (
            vocabulary.document(d["path"], d["title"], Counter(d["terms"].split())),
            frozenset(d["audiences"]),
        )
        for d in VECTOR["documents"]
    ]
    built = build.build(readable, vocabulary)
    assert len(built.indexes) == 3 < len(built.audiences), "equal views share an index"
    assert (len(built.files) == 3) == bool(with_names)
    for content in built.files.values():
        validate("pod-index", gzip.decompress(content))
    for audience, at in built.audiences.items():
        index = cbor2.loads(format.schema.dump(built.indexes[at]))
        assert read_by_the_specification(built.files, index) == truth(audience)


def test_a_later_version_is_named_and_a_gzip_bomb_is_refused():
    with pytest.raises(format.UnknownVersion, match="format 3"):
        format.load(gzip.compress(cbor2.dumps({"version": 3})), format.Manifest)
    with pytest.raises(Malformed, match="over 32 MiB"):
        format.load(gzip.compress(bytes(40 * 2**20), 1), format.Manifest)
