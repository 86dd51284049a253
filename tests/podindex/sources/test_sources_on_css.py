"""Both sources against real Community Solid Server, which is the oracle."""

import os
import shutil
from contextlib import AsyncExitStack
from dataclasses import replace

import pytest
import trio

from overlayd.errors import OverlaydError, Refused
from overlayd.podindex.sources.folder_source import FolderSource
from overlayd.podindex.sources.http_source import HttpSource
from overlayd.podindex.sources.source import Note, Text
from overlayd.solid.access.restrict import restrict
from overlayd.solid.http.client import SolidClient
from overlayd.solid.layout import Layout
from overlayd.solid.readers import audiences_of
from overlayd.tasks import each
from tests.support.css import running_css
from tests.support.random_pods import noted, served_to, write_random_pod

pytestmark = pytest.mark.css

SEEDS = int(os.environ.get("OVERLAYD_RANDOM_PODS", 3))
TEXT = {"content-type": "text/plain"}


@pytest.fixture(params=["css_wac", "css_acp"])
def css(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def css_subdomains(tmp_path):
    with running_css(tmp_path, subdomains=True) as server:
        yield server


def view(survey, reader):
    return {one.url for one in survey.resources if one.audiences & {*audiences_of(reader)}}


def folder_source(css, pod):
    return FolderSource(Layout(css.url, css.data), pod)


async def put(client, url, content, media_type="text/turtle"):
    (await client.put(url, content, media_type)).raise_for_status("setting up")


def open_to_all(css, container):
    if css.acp:
        return f"""@prefix acp: <http://www.w3.org/ns/solid/acp#>.
            @prefix acl: <http://www.w3.org/ns/auth/acl#>.
            <#r> acp:resource <{container}>; acp:accessControl <#c>; acp:memberAccessControl <#c>.
            <#c> acp:apply [ acp:allow acl:Read, acl:Write; acp:anyOf [acp:agent acp:PublicAgent] ].
            """.encode()
    return f"""@prefix acl: <http://www.w3.org/ns/auth/acl#>.
        <#r> a acl:Authorization; acl:agentClass <http://xmlns.com/foaf/0.1/Agent>;
            acl:accessTo <{container}>; acl:default <{container}>; acl:mode acl:Read, acl:Write.
        """.encode()


async def test_each_reader_gets_what_the_server_serves_them_less_what_is_noted(css):
    owner, *others = accounts = [css.account(name) for name in ("alice", "bob", "carol", "node")]
    exact = left_out = 0

    async def check(seed):
        nonlocal exact, left_out
        pod = write_random_pod(
            css.data / f"random-{seed}",
            f"{css.url}random-{seed}/",
            seed=seed,
            acp=css.acp,
            owner=owner.webid,
            readers=[account.webid for account in others[:2]],  # No rule names the third.
        )
        sources = folder_source(css, pod.url), HttpSource(clients[owner.webid], pod.url[:-1])
        disk, web = [await source.survey() for source in sources]
        for reader, client in clients.items():
            served = await served_to(client, pod.documents)
            for survey in disk, web:
                assert view(survey, reader) <= served, seed
                assert served - view(survey, reader) <= noted(survey.notes, served), seed
            exact += len(view(disk, reader)) if reader != owner.webid else 0
            left_out += len(served - view(disk, reader))

        # They differ only where the rules shut the owner out.
        shut_out = noted(set(web.notes) - set(disk.notes), pod.documents)
        shared = [one for one in disk.resources if one.url not in shut_out]
        assert shared == [one for one in web.resources if one.url not in shut_out], seed
        assert all(one.stamp for one in shared)
        own = [one for one in shared if one.url in view(disk, owner.webid)]
        texts = await sources[0].read(own)
        assert texts == await sources[1].read(own)
        assert [text.body for text in texts] == [pod.documents[one.url] for one in own]

    async with AsyncExitStack() as stack:
        clients = {
            account and account.webid: await stack.enter_async_context(SolidClient(account))
            for account in [None, *accounts]
        }
        await each(range(SEEDS), check, workers=4)
    assert exact > 8 * SEEDS
    assert exact > 2 * left_out


async def test_uploaded_documents_read_the_same_from_folder_and_server(css):
    base = css.pod("alice") + "uploads/"
    uploads = {
        "10%3A30%20visit*.txt": ("text/plain", b"colon", "colon"),
        "a%2Fb": ("text/plain", b"slash", "slash"),
        "koi8": ("text/plain; charset=koi8-r", "да".encode("koi8-r"), "да"),
        "page.txt": ("text/html", b"<p>not <b>pl</b>ain", "not plain"),
        "fhir": ("application/fhir+json", b'{"status": "final"}', "final"),
        "bare": ("application/octet-stream", b"<!DOCTYPE html><p>caf&eacute;", "café"),
        "a.jsonl": ("application/x-ndjson", b'{"a": "one"}', "one"),
        "b.jsonl": ("application/octet-stream", b'{"a": "two"}', "two"),
        "ida.vcf": ("text/vcard", b"BEGIN:VCARD\nFN:Ida\nEND:VCARD", "Ida"),
        "rare": ("application/ujcs+json", b'{"a": "three"}', "three"),
        "map": ("application/vnd.mapbox-vector-tile", b'{"a": "four"}', "four"),
        "sub/wide.txt": ("text/plain", "wide".encode("utf-16"), "wide"),
    }
    async with SolidClient(css.account("alice")) as client:
        for name, (kind, content, _) in uploads.items():
            await put(client, base + name, content, kind)
        await put(client, base + "photo.png", b"\x89PNG", "image/png")
        await put(client, base + "hidden/secret.txt", b"secret", "text/plain")
        seen = []
        for source in folder_source(css, base), HttpSource(client, base):
            survey = await source.survey([base + "hidden/"])
            texts = await source.read(survey.resources)
            got = dict(zip((one.url for one in survey.resources), texts, strict=True))
            assert "not supported" in got.pop(base + "photo.png").reason
            bodies = {url.removeprefix(base): text.body for url, text in got.items()}
            assert bodies == {name: text for name, (*_, text) in uploads.items()}
            seen.append((got, [one.modified for one in survey.resources]))
            gone = replace(survey.resources[0], url=base + "gone.txt")
            assert await source.read([gone]) == [Note(gone.url, "skipped: it has gone")]
    assert seen[0] == seen[1]
    assert all(seen[0][1])


SLOPPY_METADATA = [
    b"<> <urn:chat> <https://matrix.to/#/#a:b>, <https://x.test/?tag[]=a>, <100%>.",
    b'<> <urn:name> "x"@portuguese, "caf\xe9", "a\\/b", "\\ud83d".',
    b"<> <urn:doubts> << <urn:a> <urn:b> <urn:c> >>.",
    b'<> <http://purl.org/dc/terms/modified> "soon"; <http://www.w3.org/ns/posix/stat#size> "big".',
]


async def test_metadata_that_the_server_accepts_stops_no_crawl_and_hides_no_pod(css_wac):
    base, folder = css_wac.pod("alice") + "sloppy/", css_wac.data / "alice" / "sloppy"
    storage = b"<> a <http://www.w3.org/ns/pim/space#Storage>."
    for number, meta in enumerate(SLOPPY_METADATA):
        for name, content in (f"folder{number}", meta), (f"pod{number}", storage + meta):
            (folder / name).mkdir(parents=True)
            (folder / name / ".meta").write_bytes(content)
            (folder / name / "note.txt").write_text("knee")
    async with SolidClient(css_wac.account("alice")) as client:
        for source in folder_source(css_wac, base), HttpSource(client, base):
            found = {one.url for one in (await source.survey()).resources}
            assert found == {f"{base}folder{n}/note.txt" for n in range(len(SLOPPY_METADATA))}
        (folder / "folder0" / ".meta").write_text("<> <urn:blog> <a b>.")
        try:
            with pytest.raises(OverlaydError, match=f"{base}folder0/$"):
                await HttpSource(client, base).survey()
        finally:
            shutil.rmtree(folder)


async def test_a_second_survey_asks_little_yet_sees_a_new_rule_document(css):
    base = css.pod("alice") + "resurvey/"
    suffix = ".acr" if css.acp else ".acl"
    async with SolidClient(css.account("alice")) as client:
        await put(client, base + "0.txt", b"text", "text/plain")
        folder = css.data / "alice" / "resurvey"
        for number in range(1, 20):
            (folder / f"{number}.txt").write_text("text")
        for path in [*folder.iterdir(), folder]:
            os.utime(path, (1_700_000_000, 1_700_000_000))
        source = HttpSource(client, base)
        first = await source.survey()
        before = client.statistics().requests
        assert await source.survey() == first
        assert client.statistics().requests - before <= 4
        assert view(first, None) == set()

        await put(client, base + "7.txt" + suffix, open_to_all(css, base + "7.txt"))
        last = await source.survey()
    assert view(last, None) == {base + "7.txt"}
    assert {base, base + suffix, base + "7.txt" + suffix} <= last.depends_on


async def test_the_wrong_credentials_are_named_as_such(css_wac):
    pod, alice = css_wac.pod("alice"), css_wac.account("alice")
    for credentials, message in (
        (None, "Give credentials"),
        (css_wac.account("bob"), "lacks Control"),
        (replace(alice, client_secret="wrong"), "credentials"),
    ):
        async with SolidClient(credentials) as client:
            with pytest.raises(Refused, match=message):
                await HttpSource(client, pod).survey()
    async with SolidClient(alice) as client:
        with pytest.raises(OverlaydError, match="no pod at"):
            await HttpSource(client, pod + "absent/").survey()


@pytest.mark.parametrize("node_writes", [False, True])
async def test_a_restricted_container_is_closed_though_its_parent_is_open(css, node_writes):
    owner, node, bob = (css.account(name) for name in ("alice", "node", "bob"))
    parent = f"{css.pod('alice')}open-{node_writes}/"
    index, suffix = parent + "index/", ".acr" if css.acp else ".acl"
    source = folder_source(css, css.pod("alice"))
    async with SolidClient(owner) as client:
        await put(client, parent + "public.txt", b"text", "text/plain")
        await put(client, parent + suffix, open_to_all(css, parent))
        assert "anyone" in source.index_is_private(index, node.webid)

        await restrict(client, index, owner=owner.webid, node=node.webid, node_writes=node_writes)
        await put(client, index + "file", b"index", "text/plain")
        assert source.index_is_private(index, node.webid) is None
        assert node.webid in source.index_is_private(index, bob.webid)

        rules = css.data / index.removeprefix(css.url) / suffix
        written = rules.stat().st_mtime_ns
        await trio.sleep(0.02)
        await restrict(client, index, owner=owner.webid, node=node.webid, node_writes=node_writes)
        assert rules.stat().st_mtime_ns == written

    for account, reads, writes in ((None, 0, 0), (bob, 0, 0), (node, 1, node_writes)):
        async with SolidClient(account) as client:
            assert (await client.get(parent + "public.txt")).ok
            assert (await client.get(index)).ok == reads
            assert (await client.get(index + "file")).ok == reads
            assert (await client.put(index + "new", b"x", "text/plain")).ok == writes
            assert (await client.request("POST", index, content=b"x", headers=TEXT)).ok == writes
            assert not (await client.get(index + suffix)).ok


async def test_a_subdomain_pod_is_read_alike_by_both_sources(css_subdomains):
    css = css_subdomains
    pod = css.url.replace("//", "//ada.")
    folder = css.data / "ada"
    (folder / "in a folder").mkdir(parents=True)
    (folder / "in a folder" / "é#1$.txt").write_text("far")
    rules = open_to_all(css, pod).replace(b"acl:Write", b"acl:Control")
    (folder / ".acl").write_bytes(rules)
    os.utime(folder / "in a folder" / "é#1$.txt", (1_700_000_000, 1_700_000_000))
    async with SolidClient() as client:
        disk = FolderSource(Layout(css.url, css.data, subdomains=True), pod[:-1])
        web = HttpSource(client, pod[:-1])
        survey = await disk.survey()
        crawled = await web.survey()
        assert survey == replace(crawled, notes=())
        assert [note.url for note in crawled.notes] == [pod + "*.meta/"]
        assert view(survey, None) == {pod + "in%20a%20folder/%C3%A9%231"}
        for source in disk, web:
            assert await source.read(survey.resources) == [Text("far", "far")]
