"""Seeded mutations of valid samples. tools/fuzz runs more of them, from other seeds.

Mutants are compressed, signed or sealed afresh wherever that layer would shield the parser.
"""

import gc
import gzip
import json
import os
import random
import time
import tracemalloc
from contextlib import contextmanager, suppress

import numpy as np
import pytest
import structlog
import trio
from msgspec import structs

from overlayd.catalog import summary
from overlayd.catalog.bloom import Bloom, Probe
from overlayd.catalog.positions import Gathered, Positions
from overlayd.catalog.segment import Segment
from overlayd.errors import Malformed, OverlaydError
from overlayd.podindex import build, details, format
from overlayd.podindex.reader import Pod
from overlayd.podindex.settings import Settings, dump_settings, load_settings
from overlayd.search.leaf.relay import OPERATION, SIGNATURE
from overlayd.search.rows import unpack_rows
from overlayd.wire import arrays, codec, schema
from overlayd.wire.request import Request, parse_body, parse_request
from overlayd.wire.rounds import Rows
from tests.support.network import doc, network
from tests.support.oracle import assert_exact, expected
from tests.support.rogue import Rogue, copy

CASES = int(os.environ.get("FUZZ_CASES", 600))
SEED = os.environ.get("FUZZ_SEED", "0")
# For one small input. The time is this thread's own, so a busy machine does not use it up.
MAX_BYTES, MAX_SECONDS = 16 * 2**20, 2.0
# For the largest input that a limit lets in.
MAX_BOMB_BYTES = 160 * 2**20

SERVER = "https://pods.example/"
POD = SERVER + "ada/"
ODD = (
    *(None, True, 0, 1, -1, 255, 10**4, 2**32, 2**53 - 1, 2**63, 2**64 - 1, -(2**64)),
    *(0.0, 1e-320, 1e299, float("inf"), float("nan")),
    *("", "\n", "\0", "../", "%", "é", "n0", "n2", "all", "resolve", "http://[", "a" * 3000),
    *(b"", b"\x01", b"\x04" + b"\xff" * 4, b"\x08" + b"\xff" * 8, [], [[]], {}, {"": 0}, {1: 2}),
)


def scramble(source, data):
    data = bytearray(data)
    for _ in range(source.randint(1, 2)):
        at, size = source.randrange(len(data) + 1), source.randint(0, 2)
        noise = source.choice([source.randbytes(size), b"\xff" * size, bytes(size), b""])
        data[at : at + source.choice([size, size, 0, 8])] = noise
    return bytes(data)


def mutate(source, value):
    """Changes one place in a decoded structure."""
    roll = source.random()
    if isinstance(value, dict) and value and roll < 0.95:
        key = source.choice(list(value))
        rest = {k: v for k, v in value.items() if k != key}
        return rest if roll < 0.1 else rest | {key: mutate(source, value[key])}
    if isinstance(value, list) and value and roll < 0.9:
        at = source.randrange(len(value))
        middle = [value[at]] * source.choice([0, 2]) if roll < 0.2 else [mutate(source, value[at])]
        return [*value[:at], *middle, *value[at + 1 :]]
    if isinstance(value, bytes) and roll < 0.7:
        return scramble(source, value)
    if isinstance(value, str) and roll < 0.6:
        return scramble(source, value.encode()).decode(errors="replace")
    if type(value) is int and roll < 0.5 and abs(value) < 2**63:
        return value + source.choice([-1, 1])
    return source.choice(ODD)


def of_cbor(source, data):
    if source.random() < 0.3:
        return scramble(source, data)
    return codec.encode(mutate(source, codec.decode(data)))


def of_gzip(source, data):
    if source.random() < 0.1:
        return scramble(source, data)
    return gzip.compress(of_cbor(source, gzip.decompress(data)), 1)


def of_json(source, data):
    if source.random() < 0.4:
        return scramble(source, data)
    return json.dumps(mutate(source, json.loads(data)), default=lambda _: "\ud800").encode()


def targets():
    """For each format: a sample, a way to change it, and all that a node does with it."""
    vocabulary, keys = build.Vocabulary(), summary.Keys(b"terms", b"handles")
    documents = [
        (vocabulary.document(f"notes/{n}.txt", "Visit", {"knee": n, f"w{n}": 2}), frozenset("a"))
        for n in range(1, 5)
    ]
    built = build.build(documents, vocabulary)
    [index], files = built.indexes, built.files
    slots, postings = format.load_head(files[index.head], index)
    owner, names = POD + "card#me", index.names[0]
    manifest = format.Manifest(
        *(1, POD, owner, "plain", "counts", 60.0, 1.0, b"", 4, 0, index.head),
        *(built.indexes, built.audiences),
    )
    ledger = format.Ledger(1, 1, "a.txt", "1", {"b.txt": "empty"}, (("c", "d"),))
    column = arrays.pack(np.array([1, 1]))
    rows = Rows(2, f"{POD}\nhttps://ada.pods.example/", column, "a\nb/c", "A\nB", *[column] * 3)

    dated = structs.replace(rows, modified=column, types=("", "text/plain"), type_of=column)
    tokens = np.array([1, 2, 0, 2, 1, 1, 0])
    words = [":type:text/plain", "knee", "pain"]
    detailed = details.Details(np.array([0, 2**31]), words, np.array([3, 4]), tokens)

    def read_details(data):
        details.check_details(found := details.load_details(data, 2))
        gathered = Gathered()
        gathered.add(found)
        gathered.add(detailed)
        positions = Positions.pack(gathered)
        assert positions.documents(positions.of(positions.beginning(""))).max() < 4

    def search(slots, postings):
        counts = summary.HashedIndex.from_bytes(
            summary.summarise("counts", POD, slots, postings, keys)
        )
        segment = Segment.pack([(Pod(POD, 0), index, counts)], keys)
        segment.locate(
            np.concatenate([rows for rows, _ in segment.postings(keys.terms(["knee", "w1"]))])
        )

    def read_head(data):
        search(*format.load_head(data, index))
        build.recover(index, files | {index.head: data}, build.Vocabulary())

    def read_manifest(data):
        for entry in format.load(data, format.Manifest).indexes:
            format.load_head(files[index.head], entry)

    def read_rows(data):
        for url in unpack_rows(schema.load(data, Rows), SERVER, 1).urls:
            assert url.split("/")[2].endswith("pods.example") and "/../" not in url

    def read_frames(data):
        buffer = codec.FrameBuffer(2**20)
        for at in range(0, len(data), 7):
            buffer.feed(data[at : at + 7])
            while (payload := buffer.next()) is not None:
                codec.decode(payload, max_items=32)

    request = b'{"query": "knee", "top": 3, "match": "any", "timeout": 1.5, "hops": 2,'
    request += b'"syntax": "web", "by": "pod", "sort": "date", "offset": 1, "facets": true}'
    settings = dump_settings(Settings(owner=owner, exclude=("private/", POD + "a%20b")))
    return {
        "frames": (
            codec.frame({"id": 1, "a": [1.5, b"b", {"c": None}]}) * 2,
            scramble,
            read_frames,
        ),
        "request": (request, of_json, lambda data: schema.dump(parse_request(parse_body(data)))),
        "rows": (schema.dump(rows), of_cbor, read_rows),
        "dated rows": (schema.dump(dated), of_cbor, read_rows),
        "details": (details.dump_details(detailed), of_gzip, read_details),
        "manifest": (format.dump(manifest), of_gzip, read_manifest),
        "ledger": (format.dump(ledger), of_gzip, lambda data: format.load(data, format.Ledger)),
        "head": (files[index.head], of_gzip, read_head),
        "shard": (
            format.dump_postings(postings, None),
            of_gzip,
            lambda data: search(slots, format.load_shard(data, index)),
        ),
        "names": (files[names.file], of_gzip, lambda data: format.load_names(data, names.count)),
        "settings": (settings, of_json, lambda data: load_settings(data).excluded_urls(POD)),
        "filter": (
            Bloom.of(range(20)).to_bytes(),
            scramble,
            lambda data: Bloom.from_bytes(data).test(Probe([1, 99])),
        ),
    }


@pytest.fixture
def capped():
    @contextmanager
    def cap(memory=MAX_BYTES):
        tracemalloc.reset_peak()
        held, start = tracemalloc.get_traced_memory()[0], time.thread_time()
        yield
        assert tracemalloc.get_traced_memory()[1] - held < memory
        assert time.thread_time() - start < MAX_SECONDS * memory / MAX_BYTES

    gc.freeze()  # Or one input would be charged for a walk over all that earlier tests have left.
    tracemalloc.start()
    yield cap
    tracemalloc.stop()
    gc.unfreeze()


@pytest.fixture(scope="module")
def formats():
    found = targets()
    for sample, _, read in found.values():
        read(sample)
    return found


@pytest.mark.parametrize("name", targets())
def test_a_parser_raises_only_our_errors(name, formats, capped):
    sample, change, read = formats[name]
    source, accepted = random.Random(SEED + name), 0
    for _ in range(CASES):
        data = change(source, sample)
        try:
            with capped(), suppress(OverlaydError):
                read(data)
                accepted += 1
        except Exception as error:
            error.add_note(f"The input was {data.hex()}")
            raise
    assert 0 < accepted < CASES


def test_small_inputs_that_claim_to_be_huge_are_refused_cheaply(formats, capped):
    huge = (2**40).to_bytes(8)
    claims = [bytes([head]) + huge for head in (0x5B, 0x7B, 0x9B, 0xBB)]
    nested, items = b"\x81" * 100_000, b"\x9f" + b"\x80" * 2**21 + b"\xff"
    bombs = [gzip.compress(data, 1) for data in (*claims, nested, items, bytes(2**27))]
    cases = [("manifest", bomb) for bomb in bombs] + [("filter", b"\x01\x00\x10\x00\x00")]
    for name, data in [*cases, ("frames", b"\xff" * 4), ("settings", b'{"a":' + b"[" * 100_000)]:
        with capped(MAX_BOMB_BYTES), pytest.raises(OverlaydError):
            formats[name][2](data)


def test_no_index_can_make_its_servers_counts_unbelievable(formats):
    """The entry node would leave the whole server out."""
    fields = codec.decode(gzip.decompress(formats["manifest"][0]))
    index = schema.check(fields["indexes"][0], format.Index)
    shard = format.load_shard(formats["shard"][0], index)
    with pytest.raises(Malformed, match="in two files"):
        format.Postings.join([shard, shard])
    fields["indexes"][0]["length"] = 2**40
    with pytest.raises(Malformed, match="length"):
        format.load(gzip.compress(codec.encode(fields)), format.Manifest)


# No two tie, since the nodes' random keys would then decide which rounds are sent.
NOTES = [doc(at, "ada", f"d{n}", "knee " * (3 * n + at + 1)) for at in range(3) for n in range(3)]
REQUESTS = [Request("knee", top=2), Request("knee", top=None), Request("knee", 2, route="flood")]
# These bring dates, types, facets, unnamed winners and whole pods into the messages.
WEB_REQUESTS = [
    Request("kne* -hip", 2, syntax="web", offset=1, facets=True),
    Request('"knee knee" OR knee type:txt', None, syntax="web", sort="date", facets=True),
    Request("knee after:2020", 2, route="flood", syntax="web", by="pod", facets=True),
]
NETWORKS = pytest.mark.parametrize(
    ("kind", "requests"), [("counts", REQUESTS), ("full", WEB_REQUESTS)], ids=["words", "web"]
)


def bugs(logs):
    return [entry for entry in logs if entry["log_level"] == "error"]


def sources(count):
    """One for each case, so that a message which differs between runs changes no later case."""
    return (random.Random(f"{SEED} {case}") for case in range(count))


def first_stop(call):
    return call["tree"][0][0] if call.get("tree") else "n2"


@NETWORKS
async def test_no_call_or_round_breaks_a_relay(kind, requests, tmp_path, capped):
    tracemalloc.stop()
    async with network(tmp_path, NOTES, topology="line", summary=kind) as net:
        rogue, outcomes = Rogue(net.nodes[1]), set()
        samples, calls = [], []
        rogue.down = calls.append
        for request in requests:
            await net.nodes[1].engine.entry.search(request)
            samples += sorted(calls, key=first_stop)  # A round's calls leave in any order.
            calls.clear()
        rogue.down = lambda _: None
        tracemalloc.start()
        with structlog.testing.capture_logs() as logs:
            for source in sources(CASES // 2):
                call = copy(source.choice(samples))
                target = first_stop(call)
                round = codec.decode(call["round"])
                round["query"]["id"] = source.randbytes(16)
                call["round"] = codec.encode(round)
                if in_round := source.random() < 0.7:
                    call["round"] = of_cbor(source, call["round"])
                call["signature"] = rogue.mesh.sign(SIGNATURE, call["round"])
                with capped(), trio.fail_after(60):
                    try:
                        body = call if in_round else mutate(source, call)
                        await rogue.mesh.call(target, OPERATION, body)
                        outcomes.add("answered")
                    except OverlaydError:
                        outcomes.add("refused")
        assert (bugs(logs), outcomes) == ([], {"answered", "refused"})
        assert_exact(await net.search("knee"), expected(net.texts(), "knee"))


@NETWORKS
async def test_no_result_or_receipt_breaks_an_entry_node_or_fails_another(
    kind, requests, tmp_path, capped
):
    tracemalloc.stop()
    async with network(tmp_path, NOTES, topology="line", summary=kind) as net:
        rogue, entry, outcomes = Rogue(net.nodes[1]), net.nodes[0].engine.entry, set()

        def sometimes(value):
            return mutate(source, value) if source.random() < 0.6 else None

        honest = {request: await entry.search(request) for request in requests}
        tracemalloc.start()
        with structlog.testing.capture_logs() as logs:
            for source in sources(CASES // 6):
                in_receipt = source.random() < 0.6
                rogue.receipt = sometimes if in_receipt else lambda _: None
                rogue.up = (lambda _: None) if in_receipt else sometimes
                if source.random() < 0.5:
                    entry.table._pages.clear()
                request = source.choice(requests)
                with capped():
                    answer = await entry.search(request)
                codec.decode(codec.encode(answer.to_dict()))
                json.dumps(answer.to_dict(), allow_nan=False)
                assert {failure.node for failure in answer.nodes.failed} <= {"n1"}
                # A node can misreport its own documents, but what it relays it cannot change.
                if answer.complete and not in_receipt and not answer.nodes.skipped:
                    if kind == "counts":
                        assert_exact(answer, expected(net.texts(), "knee"), request.top)
                    right = honest[request]
                    assert (answer.hits, answer.facets) == (right.hits, right.facets)
                outcomes.add(answer.complete)
        assert (bugs(logs), outcomes) == ([], {True, False})
