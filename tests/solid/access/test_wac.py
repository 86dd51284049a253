import csv

import pytest

from overlayd.errors import BadInput
from overlayd.solid import rdf
from overlayd.solid.access import wac
from overlayd.solid.access.grants import Grant, wac_document
from overlayd.solid.access.modes import APPEND, CONTROL, READ, WRITE, Verdict, common, covers
from overlayd.solid.access.rulebook import Rulebook, System, parse_rules
from overlayd.solid.readers import AUTHENTICATED, PUBLIC

POD = "https://pods.example/ada/"
ADA, BOB = "https://ada.example/#me", "https://bob.example/#me"
PREFIXES = "@prefix acl: <http://www.w3.org/ns/auth/acl#>. @prefix f: <http://xmlns.com/foaf/0.1/>."


def rulebook_of(documents):
    rulebook = Rulebook({System.WAC})
    for subject, text in documents.items():
        rules = parse_rules(System.WAC, subject, subject + ".acl", text.encode(), rdf.TURTLE)
        rulebook.add(System.WAC, subject, rules)
    return rulebook


def test_the_specifications_read_cases_pass(public_data):
    with open(public_data / "solid-acl/spec-tests/wac-read-expected.tsv") as file:
        cases = list(csv.DictReader(file, delimiter="\t"))
    assert len(cases) == 154
    who = {
        "Bob": f"acl:agent <{BOB}>",
        "Public": "acl:agentClass f:Agent",
        "AuthenticatedAgent": "acl:agentClass acl:AuthenticatedAgent",
    }
    modes = {"R": "acl:Read", "WAC": "acl:Write, acl:Append, acl:Control"}
    for case in cases:
        target = POD + ("thing/" if case["type"] == "container" else "thing")
        documents = {}
        for subject, given in (POD, case["container_modes"]), (target, case["resource_modes"]):
            scope = f"a acl:Authorization; acl:accessTo <{subject}>; acl:default <{subject}>"
            if given != "inherited":
                documents[subject] = f"{PREFIXES} [] {scope}; acl:agent <{ADA}>; acl:mode acl:Read."
            if given in modes:
                grant = f"[] {scope}; {who[case['granted_to']]}; acl:mode {modes[given]}."
                documents[subject] += " " + grant
        audiences = rulebook_of(documents).readers(target).audiences
        reader = BOB if case["requester"] == "Bob" else PUBLIC
        assert covers(audiences, reader) == (case["status"] in ("200", "404")), case


def test_node_solid_servers_rules_mean_what_they_say(public_data):
    tim = "https://tim.localhost:7777/"
    me = tim + "profile/card#me"
    root = public_data / "solid-acl/nss/test/resources/accounts-acl/tim.localhost"
    files = {tim + str(path.relative_to(root))[:-4]: path for path in root.rglob("*.acl")}
    rulebook = rulebook_of({subject: path.read_text() for subject, path in files.items()})
    expected = {
        "read-acl/": {PUBLIC},
        "read-acl/member": set(),
        "append-inherited/deep/member": {PUBLIC},
        "group/test-folder/member": {PUBLIC},
        "origin/member": set(),
        "empty-acl/member": set(),
        "write-acl/empty-acl/another-empty-folder/member": set(),
        "write-acl/bad-acl-access/member": set(),
    }
    assert {tail: rulebook.readers(tim + tail).audiences for tail in expected} == expected
    assert rulebook.readers(tim + "origin/member", CONTROL).audiences == {me}


def test_a_new_accounts_rules_open_only_its_public_parts(public_data):
    root = public_data / "solid-acl/nss/default-templates/new-account"
    documents = {}
    for path in root.rglob("*.acl"):
        lines = path.read_text().replace("{{webId}}", ADA).splitlines()
        text = "\n".join(line for line in lines if "{{" not in line)
        documents["https://ada.example/" + str(path.relative_to(root))[:-4]] = text
    rulebook = rulebook_of(documents)
    for tail in "public/a", "profile/card", "robots.txt":
        assert rulebook.readers("https://ada.example/" + tail).audiences == {PUBLIC}
    for tail in "a", "private/a", "inbox/a", "settings/prefs.ttl":
        assert rulebook.readers("https://ada.example/" + tail).audiences == {ADA}


@pytest.mark.parametrize(
    ("rest", "reason"),
    [
        ("a acl:Authorization; acl:accessTo <%C3%A9>; acl:origin <https://a.example>", "origin"),
        ("a acl:Authorization; acl:accessTo <%C3%A9>; acl:condition []", "condition"),
        ("acl:accessTo <%C3%A9>", "lacks the type"),
        ("a acl:Authorization; acl:accessTo <é>", "must spell"),
    ],
)
def test_a_doubtful_rule_is_reported_and_certain_readers_stay(rest, reason):
    url = POD + "%C3%A9"
    text = f"""{PREFIXES} [] {rest}; acl:agentClass f:Agent; acl:mode acl:Read.
        [] a acl:Authorization; acl:accessTo <{url}>; acl:agent <{ADA}>; acl:mode acl:Read."""
    verdict = rulebook_of({url: text}).readers(url)
    assert verdict.audiences == {ADA}
    assert [reason in one for one in verdict.reasons] == [True]


def test_broken_rules_do_not_fall_back_to_the_parents():
    public = wac_document(POD, [Grant(PUBLIC)]).decode()
    rulebook = rulebook_of({POD: public, POD + "a/": "not turtle"})
    assert rulebook.readers(POD + "b").audiences == {PUBLIC}
    assert rulebook.readers(POD + "a/b").audiences == set()
    assert "a/.acl is unusable" in rulebook.readers(POD + "a/b").reasons[0]


def test_write_implies_append_and_nothing_else():
    grants = [Grant(BOB, (WRITE,)), Grant(AUTHENTICATED, (CONTROL,))]
    acl = wac.parse(rdf.parse(wac_document(POD, grants), POD + ".acl"), POD)

    def modes(agent):
        every = (READ, WRITE, APPEND, CONTROL)
        return {mode for mode in every if wac.allows(acl, POD + "a", agent, mode, {})}

    assert (modes(BOB), modes(ADA), modes(None)) == ({WRITE, APPEND, CONTROL}, {CONTROL}, set())


@pytest.mark.parametrize("webid", [f"{BOB}>; acl:agentClass <x", BOB + "\n", BOB + "#%zz", "bob"])
def test_a_webid_cannot_add_to_the_rules_that_name_it(webid):
    with pytest.raises(BadInput):
        wac_document(POD, [Grant(webid)])


def rule(rest):
    return f"{PREFIXES} [] a acl:Authorization; acl:mode acl:Read; {rest}.\n"


def test_access_to_is_for_the_container_alone_and_default_for_its_members_alone():
    text = rule(f"acl:accessTo <./>; acl:agent <{ADA}>") + rule(
        f"acl:default <./>; acl:agent <{BOB}>"
    )
    expected = {"": {ADA}, "a": {BOB}, "d/": {BOB}, "d/a": {BOB}}
    for tails in list(expected), list(expected)[::-1]:  # Verdicts are remembered.
        rulebook = rulebook_of({POD: text})
        assert {tail: rulebook.readers(POD + tail).audiences for tail in tails} == expected


@pytest.mark.parametrize(
    "scope",
    [
        *("acl:accessTo <./>", "acl:accessTo <a>", "acl:default <a>", "acl:default <../>"),
        *("acl:default <../bob/>", f"acl:default '{POD}'", "acl:default <urn:x>"),
    ],
)
def test_members_inherit_only_a_default_that_names_the_container(scope):
    assert (
        rulebook_of({POD: rule(f"{scope}; acl:agentClass f:Agent")}).readers(POD + "a") == Verdict()
    )


@pytest.mark.parametrize(
    ("who", "audiences"),
    [
        ("acl:agentClass f:Agent, acl:AuthenticatedAgent", {PUBLIC}),
        (f"acl:agentClass acl:AuthenticatedAgent; acl:agent <{BOB}>", {AUTHENTICATED}),
        (f"acl:agent <{ADA}>, <{BOB}>", {ADA, BOB}),
        (f"acl:agentClass f:Person, <{BOB}>; acl:agent '{BOB}', []", set()),
    ],
)
def test_a_rule_grants_to_its_agents_and_the_two_known_classes(who, audiences):
    verdict = rulebook_of({POD: rule(f"acl:default <./>; {who}")}).readers(POD + "a")
    assert verdict == Verdict(frozenset(audiences))


def test_the_nearest_acl_replaces_those_above_even_if_it_is_empty():
    public, bobs = (
        wac_document(POD + d, [Grant(w)]).decode() for d, w in [("", PUBLIC), ("d/", BOB)]
    )
    rulebook = rulebook_of({POD: public, POD + "d/": bobs, POD + "d/e/": "", POD + "f": ""})
    expected = {"a": {PUBLIC}, "d/x/a": {BOB}, "d/e/a": set(), "f": set()}
    assert {tail: rulebook.readers(POD + tail).audiences for tail in expected} == expected


def test_a_mode_written_as_text_grants_nothing_and_is_reported():
    text = rule(f"acl:default <./>; acl:agent <{BOB}>").replace("acl:Read", f"'{READ}'")
    verdict = rulebook_of({POD: text}).readers(POD + "a")
    assert verdict.audiences == set()
    assert ["is a string" in reason for reason in verdict.reasons] == [True]


def test_a_group_grants_to_its_own_members_and_is_reported_while_unread():
    team = POD + "groups#team"
    rulebook = rulebook_of({POD: rule("acl:default <./>; acl:agentGroup <groups#team>, <x#gone>")})
    assert rulebook.wanted_groups() == {team, POD + "x#gone"}
    members = f"""@prefix : <http://www.w3.org/2006/vcard/ns#>.
        <#team> :hasMember <{BOB}>, '{ADA}', []. <#other> :hasMember <{ADA}>."""
    rulebook.groups[team] = wac.members(rdf.parse(members.encode(), POD + "groups"), team)
    verdict = rulebook.readers(POD + "a")
    assert verdict.audiences == {BOB}
    assert ["x#gone" in reason for reason in verdict.reasons] == [True]


def test_nothing_is_reported_about_readers_who_have_access_anyway():
    text = rule("acl:default <./>; acl:agentClass acl:AuthenticatedAgent; acl:agentGroup <x#gone>")
    text += rule(f"acl:default <./>; acl:agent <{BOB}>; acl:origin <https://a.example>")
    assert rulebook_of({POD: text}).readers(POD + "a") == Verdict(frozenset({AUTHENTICATED}))


def test_each_rule_is_judged_alone_whatever_comes_before_it():
    text = rule("acl:default <../>; acl:agentClass f:Agent")
    text += rule(f"acl:default <./>; acl:agent <{ADA}>")
    text += rule(f"acl:default <./>; acl:agent <{BOB}>").replace("acl:Read", f"'{READ}'")
    verdict = rulebook_of({POD: text}).readers(POD + "a")
    assert (verdict.audiences, len(verdict.reasons)) == ({ADA}, 1)


@pytest.mark.parametrize(
    ("first", "second", "both"),
    [
        ({PUBLIC}, {ADA}, {ADA}),
        ({PUBLIC}, {AUTHENTICATED}, {AUTHENTICATED}),
        ({AUTHENTICATED}, {ADA, BOB}, {ADA, BOB}),
        ({ADA, BOB}, {BOB}, {BOB}),
        ({PUBLIC}, set(), set()),
    ],
)
def test_readers_common_to_two_verdicts_are_those_whom_both_cover(first, second, both):
    assert common(frozenset(first), frozenset(second)) == both
    assert common(frozenset(second), frozenset(first)) == both
