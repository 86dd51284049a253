"""Our reading of rule documents against that of Community Solid Server's own parser."""

import base64
import json
import os
import random
import subprocess
from pathlib import Path

import pyoxigraph as ox
import pytest

from overlayd.errors import Malformed
from overlayd.solid import rdf
from overlayd.solid.access import plain_rdf
from tests.support import odd_rdf, odd_rules
from tests.support.css import css_folder

pytestmark = pytest.mark.css

DOCUMENTS = int(os.environ.get("OVERLAYD_RANDOM_RULES", 1500))
POD = "http://localhost:3000/ada/"
OWNER, *READERS = (f"http://localhost:3000/{name}/card#me" for name in ("ada", "bob", "carol"))


def random_document(seed, oddness):
    rng = random.Random(seed)
    target = POD + rng.choice(["", "d/", "d/caf%C3%A9", "a%20b/.c", "d/e/note.txt"])
    nodes = rng.choice(
        [
            odd_rules.wac_rules(rng, target, OWNER, READERS, [POD + "groups#a"]),
            odd_rules.acp_rules(rng, target, READERS),
        ]
    )
    extension, content = odd_rdf.write(nodes, target + ".acl", rng, oddness)
    return content, target + ".acl", odd_rdf.TYPES[extension]


def as_the_server_reads(documents):
    given = [(url, kind, base64.b64encode(content).decode()) for content, url, kind in documents]
    command = ["node", Path(__file__).with_name("server_parser.cjs")]
    output = subprocess.check_output(command, cwd=css_folder(), input=json.dumps(given).encode())
    return json.loads(output)


def canonical(triples):
    """The same for graphs that differ only in their blank nodes' labels, or in comments."""

    def term(node):
        kind = ox.BlankNode if node.startswith("_:") else lambda name: ox.NamedNode("x:" + name)
        return kind(node.encode(errors="replace").hex())

    if triples is None:
        return None
    kept = (one for one in triples if not one[1].endswith(("#comment", "#first")))
    dataset = ox.Dataset(ox.Quad(*map(term, triple)) for triple in kept)
    dataset.canonicalize(ox.CanonicalizationAlgorithm.UNSTABLE)
    return set(dataset)


def read(parse, document):
    try:
        return canonical(parse(*document).triples())
    except Malformed:
        return None


def test_a_document_is_refused_or_read_exactly_as_the_server_reads_it():
    documents = [random_document(seed, 0.02) for seed in range(DOCUMENTS)]
    accepted = averted = 0
    for document, triples in zip(documents, as_the_server_reads(documents), strict=True):
        ours, theirs = read(plain_rdf.parse, document), canonical(triples)
        assert ours is None or ours == theirs, document
        accepted += ours is not None
        averted += read(rdf.parse, document) not in (None, theirs)
    assert accepted > DOCUMENTS / 3
    assert averted > DOCUMENTS / 50, "the documents are odd enough to tell parsers apart"


def test_plainly_written_rules_are_never_refused():
    documents = [random_document(seed, 0) for seed in range(DOCUMENTS // 5)]
    for document, triples in zip(documents, as_the_server_reads(documents), strict=True):
        assert canonical(plain_rdf.parse(*document).triples()) == canonical(triples), document
