"""Both sources against real Node Solid Server, which is the oracle."""

import os
import shutil
from contextlib import AsyncExitStack
from urllib.parse import quote

import pytest

from overlayd.podindex.sources.changes import PodMap
from overlayd.podindex.sources.folder_source import FolderSource
from overlayd.podindex.sources.http_source import HttpSource
from overlayd.solid.http.client import SolidClient
from overlayd.solid.layout import CSS, Layout
from overlayd.solid.readers import audiences_of
from tests.support.nss import running_nss
from tests.support.random_pods import noted, served_to, write_random_pod

SEEDS = int(os.environ.get("OVERLAYD_RANDOM_PODS", 1))
PREFIXES = "@prefix acl: <http://www.w3.org/ns/auth/acl#>.\n"
ANYONE = "acl:agentClass <http://xmlns.com/foaf/0.1/Agent>"


def view(survey, reader):
    return {one.url for one in survey.resources if one.audiences & {*audiences_of(reader)}}


def rule(target, who, modes="acl:Read"):
    return f"[] a acl:Authorization; {who}; acl:accessTo <{target}>; acl:mode {modes}.\n"


async def surveys(nss, pod):
    """From the folder, and over HTTP."""
    async with SolidClient(nss.account("alice"), timeout=120) as owner:
        sources = FolderSource(Layout(nss.url, nss.data), pod), HttpSource(owner, pod)
        return [await source.survey() for source in sources]


async def test_each_reader_gets_what_the_server_serves_them_less_what_is_noted(nss):
    owner, *others = accounts = [nss.account(name) for name in ("alice", "bobby", "carol")]
    exact = left_out = 0
    async with AsyncExitStack() as stack:
        clients = [
            await stack.enter_async_context(SolidClient(one, timeout=120))
            for one in (None, *accounts)
        ]
        for seed in range(SEEDS):
            pod = write_random_pod(
                nss.folder("alice") / f"random-{seed}",
                f"{nss.pod('alice')}random-{seed}/",
                seed=seed,
                acp=False,
                owner=owner.webid,
                readers=[other.webid for other in others],
            )
            found = await surveys(nss, pod.url)
            for client in clients:
                served = await served_to(client, pod.documents)
                for survey in found:
                    ours = view(survey, client.webid)
                    assert ours <= served, (seed, client.webid)
                    assert served - ours <= noted(survey.notes, served), (seed, client.webid)
                    exact, left_out = exact + len(ours), left_out + len(served - ours)
    assert exact > 2 * left_out


async def test_what_this_server_reads_in_its_own_way_is_never_given_to_more_readers(nss):
    folder, pod = nss.folder("alice") / "odd", nss.pod("alice") + "odd/"
    bobby = nss.account("bobby")
    is_bobby = f"acl:agent <{bobby.webid}>"
    member = "http://www.w3.org/2006/vcard/ns#hasMember"
    acl = "http://www.w3.org/ns/auth/acl#"
    shared = rule("./", ANYONE + "; acl:default <./>")
    owned = rule("./", f"acl:agent <{nss.webid('alice')}>; acl:default <./>", "acl:Control")
    files = {
        ".acl": PREFIXES + shared + owned,
        ".acr": "Only a document, to this server.",
        "group.ttl": f"<#g> <{member}> <{bobby.webid}>.",
        "group.jsonld": f'{{"@id": "#g", "{member}": {{"@id": "{bobby.webid}"}}}}',
        "json.acl$.jsonld": f"""{{"@type": "{acl}Authorization", "{acl}accessTo": {{"@id": "json"}},
            "{acl}agent": {{"@id": "{bobby.webid}"}}, "{acl}mode": {{"@id": "{acl}Read"}}}}""",
        "text.acl$.txt": PREFIXES + rule("text", is_bobby),
        "sparql.acl": PREFIXES.replace("@prefix", "PREFIX")[:-2] + "\n" + rule("sparql", is_bobby),
        "colon:.acl": PREFIXES + rule("./colon:", is_bobby),
        "folder.acl/inside": "",
        "json-group.acl": PREFIXES + rule("json-group", "acl:agentGroup <group.jsonld#g>"),
        "turtle-group.acl": PREFIXES + rule("turtle-group", "acl:agentGroup <group.ttl#g>"),
        "typed.acl$.ttl": PREFIXES + rule("typed", is_bobby),
        "a:b?.acl": PREFIXES + rule("a%3Ab%3F", is_bobby),
        # This one is not rules here, though it would be to Community Solid Server.
        "inherits.acl$.a$.ttl": "",
    }
    closed = ["json", "text", "sparql", "colon:", "folder"]
    bobbys, public = ["turtle-group", "typed", "a:b?"], ["inherits"]
    files |= {f"{name}$.txt": "knee" for name in [*closed, *bobbys, *public, "json-group"]}
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)

    def addresses(*names):
        return {pod + quote(name) for name in names}

    documents, found = addresses(*closed, *bobbys, *public), await surveys(nss, pod)
    for login, expected in (None, public), (bobby, public + bobbys):
        async with SolidClient(login, timeout=120) as client:
            assert await served_to(client, documents) == addresses(*expected)
        for survey in found:
            assert view(survey, client.webid) & documents == addresses(*expected)
    assert noted(found[0].notes, documents) == addresses(*closed)
    # Whether the server has parsed this group by the time that it decides is down to chance.
    assert not any(pod + "json-group" in view(survey, bobby.webid) for survey in found)


async def check_names(nss):
    """What is uploaded is found in the folder at the same URL, with the same type and text."""
    pod, layout = nss.pod("alice"), Layout(nss.url, nss.data)
    names = ["a b,c", "x:y*z?", "50%25", "a%2Fb", "me@home/病历.md", "a$b", ".internal/x", "d.txt"]
    uploaded = {pod + quote(name, safe="/*").replace("%252F", "%2F") for name in names}
    async with SolidClient(nss.account("alice"), timeout=120) as owner:
        for url in uploaded:
            assert (await owner.put(url, b"knee", "text/plain")).ok, url
        assert (await owner.put(pod + "overlayd-index/settings.json", b"{}", "application/json")).ok
    source = FolderSource(layout, pod)
    survey = await source.survey([pod + "overlayd-index/"])
    resources = [one for one in survey.resources if one.url in uploaded]
    assert {(one.url, one.media_type) for one in resources} == {(u, "text/plain") for u in uploaded}
    assert {text.body for text in await source.read(resources)} == {"knee"}
    assert all(layout.url_of(layout.path_of(url)) == url for url in uploaded)
    assert PodMap(layout).find() == {pod}
    # The rules that the server writes for a new account are all understood.
    assert pod + "profile/card" in view(survey, None)
    assert pod + "settings/prefs.ttl" in view(survey, nss.webid("alice")) - view(survey, None)
    shutil.rmtree(nss.folder("alice") / "overlayd-index")


async def test_uploads_are_found_in_a_multi_user_servers_folder(nss):
    await check_names(nss)


@pytest.fixture
def single_user(tmp_path):
    with running_nss(tmp_path, multiuser=False) as server:
        yield server


async def test_uploads_are_found_in_a_single_user_servers_folder(single_user):
    await check_names(single_user)
    # Community Solid Server adds this to a folder that it takes over.
    (single_user.data / ".internal" / "setup").mkdir()
    assert Layout(single_user.url, single_user.data).dialect is CSS
