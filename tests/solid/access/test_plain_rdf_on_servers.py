"""Our reading of rule documents against that of each real server's own parser."""

import base64
import json
import os
import random
import subprocess
from functools import partial
from pathlib import Path

import pyoxigraph as ox
import pytest

from overlayd.errors import Malformed
from overlayd.solid import rdf
from overlayd.solid.access import nss_rdf, plain_rdf
from tests.support import odd_rdf, odd_rules
from tests.support.css import css_folder
from tests.support.nss import nss_folder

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


def as_the_server_reads(documents, script="css_parser.cjs", folder=css_folder):
    given = [(url, kind, base64.b64encode(content).decode()) for content, url, kind in documents]
    command = ["node", Path(__file__).with_name(script)]
    output = subprocess.check_output(command, cwd=folder(), input=json.dumps(given).encode())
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


# The seeded documents seldom or never hold these.
IRIS = [
    *(".", "..", "./", "../", "../../", "../../../", "../../../x", "../..", "./x", "/", "/x"),
    *("#a", "?q", "x?q", "//g/x", "a:b", "x/y:z", "./a:b", "#a:b", ".#a", "..#a", "./#a"),
    *(".x", "..x", "x.", "x#a/../b", "é", "a%20b", "../?x", "http://h/x#a/./b"),
]
VALUES = [
    *("x:", "x:a.b", "x:1a", "x:a%20b", "x:a:b", r"x:a\.b", "x:é", "x:a,x:b", "_:a-b"),
    *("'a'", r'"\b"', r'"\u00e9"', '"a#b"@en', '"a"^^x:t', "-1.5"),
    *("(<x>)", "()", "[]", "[<p><o>]", "<o>;;<q><r>", "<o>;"),
]
EDGES = [
    "<s> <#comment> true, 1e3; <p> <o>.",  # It respells such values, which no rule looks at.
    *(f"<{iri}> <p> <o>." for iri in IRIS),
    *(f"@prefix x: <y#>. <s> <p> {value} ." for value in VALUES),
    *(
        f"{start}<s> <p> <o>."
        for start in ("\ufeff", "# a\r", "# a\r\n", "\r", "BASE <http://h/> ")
    ),
    *("PREFIX x: <y#> x:s <p> <o>.", "<s> <p> <o>; # a\n; <q> <r>.", "<s> <p> <o>. # a"),
]


def test_a_document_is_refused_or_read_exactly_as_node_solid_server_reads_it():
    documents = [random_document(seed, 0.02) for seed in range(DOCUMENTS // 2)]
    documents += [(text.encode(), POD + "d/note.acl", rdf.TURTLE) for text in EDGES]
    accepted = averted = 0
    theirs = map(canonical, as_the_server_reads(documents, "nss_parser.cjs", nss_folder))
    for document, graph in zip(documents, theirs, strict=True):
        ours = read(partial(plain_rdf.parse, check=nss_rdf.check), document)
        assert ours is None or ours == graph, document
        accepted += ours is not None
        averted += read(plain_rdf.parse, document) not in (None, graph)
    assert min(accepted, averted) > len(documents) / 10
