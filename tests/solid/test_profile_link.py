"""The link in an owner's profile, on real servers and on hosts that allow less."""

import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pyoxigraph as ox
import pytest

from overlayd.errors import OverlaydError
from overlayd.solid import profile_link
from overlayd.solid.http.client import SolidClient
from overlayd.solid.profile_link import ProfileLink, can_link

SEARCH = "http://www.iana.org/assignments/relation/search"
NODE, MOVED = "https://node.example/", "https://moved.example/search/"
SPARQL = "application/sparql-update"


async def triples(client, url):
    reply = await client.get(url.partition("#")[0], headers={"accept": "text/turtle"})
    parsed = ox.parse(reply.content, ox.RdfFormat.TURTLE, base_iri=reply.url, lenient=True)
    dataset = ox.Dataset(parsed)
    dataset.canonicalize(ox.CanonicalizationAlgorithm.UNSTABLE)
    return {(one.subject.value, one.predicate.value, one.object.value) for one in dataset}


async def check_two_pods_link_move_and_leave(credentials):
    webid = credentials.webid
    async with SolidClient(credentials, timeout=120) as client:
        before = await triples(client, webid)

        async def linked():
            now = await triples(client, webid)
            assert before <= now and all(one[:2] == (webid, SEARCH) for one in now - before)
            return sorted(link.partition("#")[0] for _, _, link in now - before)

        first, second = (ProfileLink(client, webid, f"https://pods.example/{n}/") for n in "ab")
        for link in (first, first, second):
            assert await link.add(NODE) == webid.partition("#")[0]
        assert await linked() == [NODE, NODE]
        await first.add(MOVED)
        assert await linked() == [MOVED, NODE]
        assert await first.remove() and not await first.remove()
        assert await linked() == [NODE]
        await second.remove()
        assert await linked() == []


@pytest.mark.css
async def test_on_community_solid_server_each_pod_has_its_link_and_nothing_else_changes(css_wac):
    await check_two_pods_link_move_and_leave(css_wac.account("linked"))


async def test_on_node_solid_server_each_pod_has_its_link_and_nothing_else_changes(nss):
    await check_two_pods_link_move_and_leave(nss.account("linked"))


@contextmanager
def host(documents, writable=(), accept_patch=None):
    """It knows only SPARQL Update, which Oxigraph carries out. Gives its URL and what was sent."""
    stores, patches = {}, []

    class Host(BaseHTTPRequestHandler):
        def do_GET(self):
            if self.path not in stores:
                return self.send_error(404)
            self.send_response(200)
            self.send_header("content-type", "text/turtle")
            if accept_patch:
                self.send_header("accept-patch", accept_patch)
            self.end_headers()
            return self.wfile.write(stores[self.path].dump(format=ox.RdfFormat.N_QUADS))

        def do_PATCH(self):
            body = self.rfile.read(int(self.headers["content-length"]))
            patches.append((self.path, kind := self.headers["content-type"]))
            if self.path not in writable or kind != SPARQL:
                return self.send_error(415 if self.path in writable else 501)
            stores[self.path].update(body.decode())
            self.send_response(204)
            return self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Host) as server:
        url = f"http://127.0.0.1:{server.server_port}/"
        for path, text in documents.items():
            stores[path] = ox.Store()
            stores[path].load(text, ox.RdfFormat.TURTLE, base_iri=url + path[1:], lenient=True)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield url, patches
        finally:
            server.shutdown()


@pytest.mark.parametrize(("listed", "sent"), [(SPARQL, [SPARQL]), (None, ["text/n3", SPARQL])])
async def test_the_kind_of_patch_is_one_that_the_server_takes(listed, sent):
    sloppy = "<#me> <#chat> <https://matrix.example/#/#a:b>."
    with host({"/card": sloppy}, ["/card"], listed) as (url, patches):
        async with SolidClient() as client:
            await ProfileLink(client, url + "card#me", url).add(NODE)
            assert [kind for _, kind in patches] == sent
            assert {p for _, p, _ in await triples(client, url + "card")} == {
                url + "card#chat",
                SEARCH,
            }


async def test_a_fixed_profile_is_linked_through_an_extended_one_in_its_owners_storage():
    card = """<#me> <http://www.w3.org/ns/pim/space#storage> </ada>;
        <http://www.w3.org/2000/01/rdf-schema#seeAlso> </ada-club/members>, </ada/gone>;
        <http://xmlns.com/foaf/0.1/isPrimaryTopicOf> </ada/profile>."""
    documents = {"/id": card, "/ada/profile": "", "/ada-club/members": ""}
    with host(documents, ["/ada/profile", "/ada-club/members"], SPARQL) as (url, patches):
        async with SolidClient() as client:
            link = ProfileLink(client, url + "id#me", url + "ada/")
            assert await link.add(NODE) == url + "ada/profile"
            assert [path for path, _ in patches] == ["/id", "/ada/profile"]
            assert await link.remove() == [url + "ada/profile"]
            assert await triples(client, url + "ada/profile") == set()


async def test_the_line_that_is_offered_for_a_fixed_profile_counts_as_the_link():
    documents = {"/card": ""}
    async with SolidClient() as client:
        with host(documents) as (url, _), pytest.raises(OverlaydError, match="by hand") as refusal:
            await ProfileLink(client, url + "card#me", NODE + "ada/").add(NODE)
        documents["/card"] = str(refusal.value).partition("by hand: ")[2].replace(url, "/")
        with host(documents) as (url, patches):
            link = ProfileLink(client, url + "card#me", NODE + "ada/")
            assert (await link.add(NODE), patches) == (url + "card", [])
            with pytest.raises(OverlaydError, match="Remove this from it by hand"):
                await link.remove()


def test_a_profile_on_the_web_is_not_linked_to_a_node_that_apps_could_not_use():
    web, local = "https://ada.example/#me", "http://ada.localhost:3000/#me"
    nodes = [NODE, "http://node.example/", "http://127.0.0.1:8100/", "https://localhost/"]
    assert [can_link(web, node) for node in nodes] == [True, False, False, False]
    assert [can_link(local, node) for node in nodes] == [True, False, True, True]


async def test_the_owner_signs_nothing_without_a_link_nor_for_a_stranger_on_plain_http(monkeypatch):
    pod = "https://pods.example/ada/"
    with host({"/card": ""}, ["/card"], SPARQL) as (url, patches):
        async with SolidClient() as owner:
            link = ProfileLink(owner, url + "card#me", pod)
            assert (await link.remove(), owner.statistics().requests) == ([], 0)
            await link.add(NODE)
            monkeypatch.setattr(profile_link, "_LOOPBACK", re.compile("nowhere"))
            with pytest.raises(OverlaydError, match="plain http"):
                await link.remove()
            assert owner.statistics().requests == len(patches) == 1
            assert await ProfileLink(owner, url + "card#me", url + "ada/").add(NODE)
