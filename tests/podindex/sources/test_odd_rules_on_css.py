"""Oddly written rules and odd names, by folder and by HTTP. The real server is the oracle."""

import os
import random
from contextlib import AsyncExitStack, asynccontextmanager
from urllib.parse import quote

import pytest

from overlayd.podindex.sources.folder_source import FolderSource
from overlayd.podindex.sources.http_source import HttpSource
from overlayd.solid.http.client import SolidClient
from overlayd.solid.layout import Layout
from overlayd.solid.readers import audiences_of
from overlayd.tasks import each
from tests.support import odd_rdf, odd_rules
from tests.support.odd_rdf import Node
from tests.support.random_pods import noted, served_to

pytestmark = pytest.mark.css

SEEDS = int(os.environ.get("OVERLAYD_RANDOM_PODS", 3))
RULES_IN_A_POD = 20
ODDNESS = 0.02


class Pod:
    """Its root's rules give Alice everything and others nothing."""

    def __init__(self, css, name):
        self.css, self.url, self.folder = css, f"{css.url}{name}/", css.data / name
        self.suffix = ".acr" if css.acp else ".acl"
        self.owner, *self.readers = (css.account(one).webid for one in ("alice", "bob", "carol"))
        self.write(self.suffix, self.plainly("", self.grant(self.url, [self.owner])))

    def write(self, path, content):
        (self.folder / path).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / path).write_bytes(content)

    def grant(self, target, agents):
        modes = odd_rules.ALL_MODES
        if not self.css.acp:
            scope = {"acl:accessTo": [target], "acl:default": [target]}
            return Node(
                None, {"a": ["acl:Authorization"], "acl:agent": agents, "acl:mode": modes} | scope
            )
        policy = Node(None, {"acp:allow": modes, "acp:anyOf": [Node(None, {"acp:agent": agents})]})
        link = [Node("#control", {"acp:apply": [policy]})]
        inherited = {"acp:memberAccessControl": link} if target.endswith("/") else {}
        return Node(None, {"acp:resource": [target], "acp:accessControl": link} | inherited)

    def plainly(self, path, node):
        return odd_rdf.plain_turtle([node], self.url + path + self.suffix)

    def write_oddly(self, path, nodes, rng):
        extension, content = odd_rdf.write(nodes, self.url + quote(path), rng, ODDNESS)
        is_own_type = extension == "ttl" and path.endswith(self.suffix)
        self.write(path if is_own_type else f"{path}$.{extension}", content)

    def sources(self, clients):
        layout = Layout(self.css.url, self.css.data)
        return FolderSource(layout, self.url), HttpSource(clients[self.owner], self.url)


@pytest.fixture(params=["css_wac", "css_acp"])
def css(request):
    return request.getfixturevalue(request.param)


@asynccontextmanager
async def signed_in(css):
    async with AsyncExitStack() as stack:
        yield {
            account and account.webid: await stack.enter_async_context(
                SolidClient(account, timeout=120)
            )
            for account in [None, *map(css.account, ("alice", "bob", "carol"))]
        }


def view(survey, reader):
    return {one.url for one in survey.resources if one.audiences & {*audiences_of(reader)}}


def write_random_rules(pod, rng):
    """Returns the URLs of the documents that they govern."""
    groups = [f"{pod.url}groups/{number}#team" for number in range(4)]
    if not pod.css.acp:
        public = pod.grant(pod.url + "groups/", [pod.owner])
        public.properties["acl:agentClass"] = ["foaf:Agent"]
        pod.write("groups/.acl", pod.plainly("groups/", public))
        for number, group in enumerate(groups):
            pod.write_oddly(f"groups/{number}", odd_rules.group(rng, group, pod.readers), rng)
    documents = []
    for number in range(RULES_IN_A_POD):
        name = rng.choice(["note", "a b", "café", ".hidden"]) + str(number)
        subject, document = rng.choice([(f"{name}.txt",) * 2, (f"{name}/", f"{name}/a.txt")])
        target = pod.url + quote(subject)
        if pod.css.acp:
            rules = odd_rules.acp_rules(rng, target, pod.readers)
        else:
            rules = odd_rules.wac_rules(rng, target, pod.owner, pod.readers, groups)
        pod.write(document, b"text")
        pod.write_oddly(subject + pod.suffix, rules, rng)
        documents.append(pod.url + quote(document))
    return documents


async def test_random_rules_give_no_reader_too_much_and_no_omission_lacks_a_note(css):
    exact = left_out = 0

    async def check(seed):
        nonlocal exact, left_out
        pod = Pod(css, f"odd-{seed}")
        documents = set(write_random_rules(pod, random.Random(seed)))
        surveys = await each(pod.sources(clients), lambda source: source.survey())
        for reader in None, *pod.readers:
            served = await served_to(clients[reader], documents)
            for survey in surveys:
                found = view(survey, reader) & documents
                assert found <= served, seed
                assert served - found <= noted(survey.notes, served), seed
                exact += len(found)
                left_out += len(served - found)

    async with signed_in(css) as clients:
        await each(range(SEEDS), check, workers=4)
    assert exact > left_out > 0


async def test_json_ld_that_parsers_read_differently_grants_nothing_and_is_noted(css):
    pod = Pod(css, "misread")
    bob, folder = pod.readers[0], pod.url + "d/"
    names = odd_rdf.PREFIXES
    if css.acp:
        rules = """{"@context": {"@vocab": "%s"}, "resource": {"@id": "./"},
            "memberAccessControl": {"apply": [
              {"allow": {"@id": "%s"}, "anyOf": {"agent": {"@id": "%sAuthenticatedAgent"}}},
              {"@id": "#deny bob", "deny": {"@id": "%s"}, "anyOf": {"agent": {"@id": "%s"}}}]}}"""
        rules %= (names["acp"], read := names["acl"] + "Read", names["acp"], read, bob)
        variants = {"d": rules}
    else:
        rules = """{"@context": {"@vocab": "%s"}, "@graph": [
            {"@type": "Authorization", "agent": {"@id": "%s"}, "default": {"@id": "./"},
             "accessTo": {"@id": "./"}, "mode": [{"@id": "%sRead"}, {"@id": "%sControl"}]},
            {"@type": "Authorization", "agent": {"@id": "%s"}, "default": {"@id": "TARGET"},
             "mode": {"@id": "%sRead"}}]}"""
        rules %= (acl := names["acl"], pod.owner, acl, acl, bob, acl)
        targets = {"d": folder.removeprefix("http:"), "dots": pod.url + "dots/./"}
        variants = {name: rules.replace("TARGET", target) for name, target in targets.items()}
    documents = {f"{pod.url}{name}/a.txt" for name in variants}
    async with signed_in(css) as clients:
        for name, text in variants.items():
            for path, kind in ("a.txt", "text/plain"), (pod.suffix, "application/ld+json"):
                assert (
                    await clients[pod.owner].put(f"{pod.url}{name}/{path}", text.encode(), kind)
                ).ok
        assert await served_to(clients[pod.owner], documents) == documents
        assert await served_to(clients[bob], documents) == set()
        for source in pod.sources(clients):
            survey = await source.survey()
            assert view(survey, bob) == set()
            assert {n.url for n in survey.notes if "servers may differ" in n.reason} == documents


async def test_whatever_its_name_a_served_document_is_indexed_or_noted(css):
    pod = Pod(css, "names")
    bob, other = pod.readers[0], ".acl" if css.acp else ".acr"
    # Each document, and the resource whose rules open it to Bob.
    ruled = {name: name for name in ("a%253Ab.txt", "c%3Ad.txt", "e%252A.txt", "%20", "f%2Fg")}
    ruled |= {f"{name}x.txt": name for name in ("h%253A/", "i%3A/", "j.meta/", "k.acl/", "l.acr/")}
    ruled |= {"m%253A/n%3A.txt": "m%253A/", "o%3A/p%253A.txt": "o%3A/p%253A.txt"}
    unsafe = ["open/q" + other, "open/r%24.s-t"]
    ruled |= dict.fromkeys(unsafe, "open/")
    async with signed_in(css) as clients:
        for name in ruled:
            assert (await clients[pod.owner].put(pod.url + name, name.encode(), "text/plain")).ok
        for subject in set(ruled.values()):
            rules = pod.plainly(subject, pod.grant(pod.url + subject, [pod.owner, bob]))
            url = pod.url + subject + pod.suffix
            assert (await clients[pod.owner].put(url, rules, "text/turtle")).ok
        documents = {pod.url + name for name in ruled}
        assert await served_to(clients[bob], documents) == documents

        disk, web = pod.sources(clients)
        for source, left_out, notes in (
            (disk, unsafe, unsafe),
            (web, [unsafe[0], "j.meta/x.txt"], [unsafe[0], "*.meta/"]),
        ):
            survey = await source.survey()
            assert documents - view(survey, bob) == {pod.url + name for name in left_out}
            assert view(survey, bob) <= documents
            assert {n.url for n in survey.notes if n.url.startswith(pod.url)} == {
                pod.url + name for name in notes
            }
            names = [one.url.removeprefix(pod.url) for one in survey.resources]
            assert [text.body for text in await source.read(survey.resources)] == names
