import json
import os
import time
from functools import partial

import pytest

from overlayd.env import Env
from overlayd.errors import OverlaydError, Unavailable
from overlayd.podindex.indexer.update import read_notes, update_index
from overlayd.podindex.settings import Settings
from overlayd.podindex.sources import findings
from overlayd.podindex.sources.folder_source import FolderSource
from overlayd.podindex.sources.source import MAX_DEPTH, MAX_DOCUMENT_BYTES, Text
from overlayd.ranking.analyzer import Analyzer
from overlayd.solid import rdf
from overlayd.solid.access import plain_rdf
from overlayd.solid.access.grants import Grant, acp_document, wac_document
from overlayd.solid.access.modes import ACL, CONTROL, READ
from overlayd.solid.http.response import Response
from overlayd.solid.layout import Layout
from overlayd.solid.readers import PUBLIC
from tests.podindex.indexer.test_update import Container

BASE = "https://pods.example/"
POD = BASE + "ada/"
ADA, BOB, NODE = (f"https://id.example/{name}" for name in ("ada", "bob", "node"))
OWNER = Grant(ADA, (READ, CONTROL))


@pytest.fixture
def write(tmp_path):
    def write(name, content="text"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    write("ada/.acl", wac_document(POD, [OWNER]))
    return write


@pytest.fixture
def source(tmp_path):
    return FolderSource(Layout(BASE, tmp_path), POD[:-1])


def readers(survey):
    return {one.url.removeprefix(POD): set(one.audiences) for one in survey.resources}


def reasons(survey):
    return {note.url.removeprefix(POD): note.reason for note in survey.notes}


def for_group(group):
    return f"""@prefix : <http://www.w3.org/ns/auth/acl#>.
        [] a :Authorization; :accessTo <a.txt>; :mode :Read; :agentGroup <{group}>."""


TEAM = f"<#team> <http://www.w3.org/2006/vcard/ns#hasMember> <{BOB}>."


async def test_rules_are_inherited_from_above_the_pod(write, source, tmp_path):
    (tmp_path / "ada/.acl").unlink()
    write("ada/a.txt")
    assert reasons(await source.survey()) == {
        "": "left out for everyone: the pod has no access rules"
    }
    write(".acl", wac_document(BASE, [Grant(BOB)]))
    survey = await source.survey()
    assert readers(survey) == {"a.txt": {BOB}}
    assert survey.depends_on == {POD, POD + ".acl", BASE + ".acl"}


async def test_a_planted_file_of_the_other_system_changes_nothing(write, source):
    write("ada/inbox/a.txt")
    write("ada/inbox/.acr", acp_document(POD + "inbox/", [Grant(BOB)]))
    assert readers(await source.survey()) == {"inbox/a.txt": {ADA}}


async def test_with_both_systems_at_the_top_a_reader_needs_both(write, source):
    write("ada/a.txt")
    write("ada/.acr", acp_document(POD, [OWNER, Grant(BOB)]))
    survey = await source.survey()
    assert readers(survey) == {"a.txt": {ADA}}
    assert "disagree" in reasons(survey)["a.txt"]


@pytest.mark.parametrize("name", ["ada/a.txt.acl$.jsonld", "ada/.acl$.jsonld"])
async def test_rules_in_another_syntax_replace_those_above(write, source, tmp_path, name):
    (tmp_path / "ada/.acl").unlink()
    write(".acl", wac_document(BASE, [Grant(PUBLIC)]))
    write("ada/a.txt")
    write(name, "[]")
    assert readers(await source.survey()) == {}


async def test_a_group_counts_only_while_strangers_can_read_it(write, source):
    write("ada/a.txt")
    write("ada/a.txt.acl", for_group(BASE + "bob/groups#team"))
    write("bob/groups$.ttl", TEAM)
    survey = await source.survey()
    assert readers(survey) == {}
    assert "anyone can read" in reasons(survey)["a.txt"]
    assert {BASE + "bob/groups", BASE + "bob/groups.acl", BASE + "bob/.acl"} <= survey.depends_on
    write("bob/.acl", wac_document(BASE + "bob/", [Grant(PUBLIC)]))
    assert readers(await source.survey()) == {"a.txt": {BOB}}


async def test_a_group_on_another_server_is_dropped_while_that_is_down(write, tmp_path):
    answers = [Response(200, {"content-type": "text/turtle"}, TEAM.encode(), "https://x.example/g")]

    async def fetch(url, accept):
        if not answers:
            raise Unavailable("down")
        return answers.pop()

    write("ada/a.txt")
    write("ada/a.txt.acl", for_group("https://x.example/g#team"))
    source = FolderSource(Layout(BASE, tmp_path), POD, fetch=fetch)
    assert readers(await source.survey()) == {"a.txt": {BOB}}
    survey = await source.survey()
    assert (readers(survey), list(reasons(survey))) == ({}, ["a.txt"])


async def test_what_is_not_the_owners_to_share_is_passed_over(write, source, tmp_path):
    secret = write("bob/secret.txt")
    (tmp_path / "ada/link.txt").symlink_to(secret)
    (tmp_path / "ada/folder").symlink_to(secret.parent)
    write("ada/linked.txt")
    (tmp_path / "ada/linked.txt.acl").symlink_to(tmp_path / "ada/.acl")
    write("ada/guest/.meta", "<> a <http://www.w3.org/ns/pim/space#Storage>.")
    deep = "d/" * (MAX_DEPTH + 1)
    for name in "guest/a.txt", "no/a.txt", "no.txt", "note.txt", "a:b.txt", deep + "a.txt":
        write("ada/" + name)
    survey = await source.survey([POD + "no", POD + "no.txt"])
    assert readers(survey) == {"note.txt": {ADA}}
    assert reasons(survey).keys() == {
        *("link.txt", "folder", "linked.txt", "guest/", "a%3Ab.txt", deep)
    }
    assert (await source.survey([POD])).resources == ()


async def test_the_servers_own_secrets_are_not_in_a_pod_at_its_root(write, tmp_path):
    write(".acl", wac_document(BASE, [Grant(PUBLIC)]))
    write(".internal/accounts/key$.json")
    write("a.txt")
    survey = await FolderSource(Layout(BASE, tmp_path), BASE).survey()
    assert [one.url for one in survey.resources] == [BASE + "a.txt"]


async def test_a_survey_fails_rather_than_come_up_short(write, source, tmp_path, monkeypatch):
    with pytest.raises(Unavailable, match="data folder"):
        await FolderSource(Layout(BASE, tmp_path), BASE + "absent/").survey()
    monkeypatch.setattr(findings, "MAX_RESOURCES", 2)
    for name in "abc":
        write(f"ada/{name}.txt")
    with pytest.raises(OverlaydError, match="Exclude some folders"):
        await source.survey()


async def test_a_stamp_is_trusted_only_once_a_second_edit_would_change_it(write, tmp_path):
    class Clock(Env):
        def now(self):
            return 1000.51

    source, stamps = FolderSource(Layout(BASE, tmp_path), POD, env=Clock()), []
    for modified in 1000.5, 999, 999.5, 999.6:
        os.utime(write("ada/a.txt"), (modified, modified))
        stamps.append((await source.survey()).resources[0].stamp)
    assert stamps[:2] == ["", ""]
    assert len({"", *stamps[2:]}) == 3


async def test_a_file_that_cannot_be_read_is_still_surveyed_with_its_time(write, source):
    for path in write("ada/photo.heic"), write("ada/big.txt", bytes(MAX_DOCUMENT_BYTES + 1)):
        os.utime(path, (1_700_000_000.7, 1_700_000_000.7))
    found = [(one.url, one.modified) for one in (await source.survey()).resources]
    assert found == [(POD + "big.txt", 1_700_000_000), (POD + "photo.heic", 1_700_000_000)]


async def test_bad_documents_are_listed_and_the_rest_are_read(write, source):
    write("ada/1.txt", bytes(100))
    os.truncate(write("ada/2.txt"), MAX_DOCUMENT_BYTES + 1)
    write("ada/3.pdf", "junk")
    gone = write("ada/4.txt")
    write("ada/5.html", "<p>word" * 2000)
    write("ada/README", "fine")
    survey = await source.survey()
    gone.unlink()
    *notes, page, fine = await source.read(survey.resources)
    for note, reason in zip(notes, ["binary", "larger", "not a valid PDF", "gone"], strict=True):
        assert reason in note.reason
    assert page.body.split() == ["word"] * 2000
    assert fine == Text("fine", "fine")


@pytest.mark.parametrize(
    ("name", "rule", "reason"),
    [
        (".acl", ":default <./>; :mode :Append; :agentClass :AuthenticatedAgent", "signed in"),
        (".acl", f":accessTo <./>; :mode :Control; :agent <{BOB}>", BOB),
        (".acl", f":default <./>; :mode 'x'; :origin <o>; :agent <{BOB}>", BOB),
        (".acl", ":default <./>; :mode :Read; :agentGroup <g#team>", "g#team"),
        ("file.acl", f":accessTo <file>; :mode :Read; :agent <{BOB}>", "index/file"),
        (".acl", "broken", "unusable"),
    ],
)
def test_any_way_into_the_index_container_makes_it_not_private(write, source, name, rule, reason):
    index = POD + "index/"
    write("ada/index/.acl", wac_document(index, [OWNER, Grant(NODE)]))
    assert source.index_is_private(index, NODE) is None
    text = f"@prefix : <http://www.w3.org/ns/auth/acl#>. [] a :Authorization; {rule}."
    write("ada/index/" + name, text)
    assert reason in source.index_is_private(index, NODE)


async def test_a_read_tells_whether_the_document_was_written_after_the_survey_began(
    write, tmp_path
):
    async def overtaken(clock_ahead, text):
        env = Env()
        env.now = lambda: time.time() + clock_ahead
        source = FolderSource(Layout(BASE, tmp_path), POD, env=env)
        os.utime(write("ada/a.txt", "old"), (1e9, 1e9))
        survey = await source.survey()
        if text:
            os.utime(write("ada/a.txt", text), (1e9, 1e9))
        await source.read(survey.resources)
        return source.overtaken

    assert not await overtaken(3600, None)
    assert await overtaken(3600, "longer")
    assert await overtaken(0, "new"), "even though its stamp is the same"


def json_rule(target):
    return json.dumps(
        {
            "@context": {"@vocab": ACL, "acl": ACL},
            "@type": "Authorization",
            "agent": {"@id": BOB},
            "default": {"@id": target},
            "mode": {"@id": "acl:Read"},
        }
    )


async def test_the_next_pass_corrects_an_index_that_was_built_from_misread_rules(
    write, source, monkeypatch
):
    write("ada/d/.acl$.jsonld", json_rule("//pods.example/ada/d/"))
    write("ada/e/.acl$.jsonld", json_rule("./"))
    for name in "ada/d/a.txt", "ada/e/a.txt":
        os.utime(write(name, "knee"), (1e9, 1e9))
    store = Container()
    update = partial(update_index, source, store, Settings(owner=ADA), Analyzer("plain"), Env())
    with monkeypatch.context() as earlier:
        earlier.setattr(plain_rdf, "parse", lambda *given: rdf.parse(*given[:3]))
        assert (await update()).manifest.documents == 2
    later = await update()
    assert (later.manifest.documents, later.read) == (1, 0)
    [note] = await read_notes(store, later.manifest)
    assert note.url == POD + "d/a.txt"
    assert "d/.acl is unusable: servers may differ on the IRI '//pods.example" in note.reason


async def test_a_group_that_servers_may_read_differently_grants_nothing(write, tmp_path):
    odd = f"@base <https://x.example>. <{{}}#team> {TEAM.partition(' ')[2]}"

    async def fetch(url, accept):
        return Response(200, {"content-type": "text/turtle"}, odd.format(url).encode(), url)

    write("bob/.acl", wac_document(BASE + "bob/", [Grant(PUBLIC)]))
    write("bob/g.ttl", odd.format(BASE + "bob/g.ttl"))
    write("ada/a.txt")
    for document in BASE + "bob/g.ttl", "https://x.example/g":
        write("ada/a.txt.acl", for_group(document + "#team"))
        survey = await FolderSource(Layout(BASE, tmp_path), POD, fetch=fetch).survey()
        assert (readers(survey), list(reasons(survey))) == ({}, ["a.txt"])


async def test_rules_are_those_that_the_server_would_pick_and_of_the_type_it_records(write, source):
    for name in "a.txt", "b.txt":
        write("ada/" + name)
        write(f"ada/{name}.acl$.ttl", wac_document(POD + name, [Grant(BOB)]))
    write("ada/a.txt.acl/in-a-folder.txt")
    write("ada/b.txt.acl.meta", '<b.txt.acl> <http://www.w3.org/ns/ma-ont#format> "text/plain".')
    survey = await source.survey()
    assert readers(survey) == {"a.txt": {ADA}, "a.txt.acl/in-a-folder.txt": {ADA}}
    assert list(reasons(survey)) == ["b.txt"]


async def test_a_file_with_two_urls_is_indexed_under_the_one_that_its_rules_name(write, source):
    for name in "a%3A", "b%3A", "d%3A/e/x", "d%3A/own", "d%3A/broken":
        write("ada/" + name)
    write("ada/a%3A.acl", wac_document(POD + "a%253A", [Grant(BOB)]))
    both = wac_document(POD + "b%3A", [Grant(ADA)]) + wac_document(POD + "b%253A", [Grant(BOB)])
    write("ada/b%3A.acl", both.replace(b"#rule", b"#first", 1))
    write("ada/d%3A/.acl", wac_document(POD + "d%253A/", [Grant(PUBLIC)]))
    write("ada/d%3A/own.acl", wac_document(POD + "d%253A/own", [Grant(NODE)]))
    write("ada/d%3A/broken.acl", "junk")
    survey = await source.survey()
    assert readers(survey) == {
        "a%253A": {BOB},
        "b%3A": {ADA},
        "d%253A/e/x": {PUBLIC},
        "d%253A/own": {NODE},
    }
    assert list(reasons(survey)) == ["b%3A", "d%3A/broken"]
    assert readers(await source.survey([POD + "a%3A", POD + "d%253A/"])) == {"b%3A": {ADA}}


async def test_a_document_whose_name_keeps_it_out_is_listed(write, source):
    for name in "a.acr$.txt", "b", "b$.x-y", "no.acr", "b.meta":
        write("ada/" + name)
    survey = await source.survey([POD + "no.acr"])
    assert (list(readers(survey)), list(reasons(survey))) == (["b"], ["a.acr", "b%24.x-y"])


async def test_a_rule_that_names_another_file_does_not_move_a_document_there(write, source):
    write("ada/a%3A")
    write("ada/a%3A.acl", wac_document(POD + "other", [Grant(PUBLIC)]))
    assert readers(await source.survey()) == {}


@pytest.mark.parametrize("broken", [".acl", ".acr"])
async def test_with_both_systems_the_notes_of_each_are_kept(write, source, broken):
    write("ada/a.txt")
    write("ada/.acr", acp_document(POD, [OWNER]))
    write("ada/a.txt" + broken, "junk")
    survey = await source.survey()
    assert readers(survey) == {}
    assert any(f"a.txt{broken} is unusable" in note.reason for note in survey.notes)
