import json

import pytest

from overlayd.solid import rdf
from overlayd.solid.access import acp
from overlayd.solid.access.grants import acp_document, index_grants
from overlayd.solid.access.modes import APPEND, CONTROL, READ, WRITE
from overlayd.solid.access.rulebook import Rulebook, System, parse_rules
from overlayd.solid.readers import AUTHENTICATED, PUBLIC

POD = "https://pods.example/ada/"
ADA, BOB = "https://id.example/ada", "https://id.example/bob"
PREFIXES = """@prefix : <http://www.w3.org/ns/solid/acp#>. @prefix id: <https://id.example/>.
    @prefix acl: <http://www.w3.org/ns/auth/acl#>."""
ANYONE = "[:agent :PublicAgent]"
MORE, BUT = "more than a WebID", "everyone but"


def allow(condition):
    return f"[:allow acl:Read; {condition}]"


def deny(condition):
    return f"[:deny acl:Read; {condition}]"


EVERYONE, BOTH = allow(f":anyOf {ANYONE}"), allow(":anyOf [:agent id:ada, id:bob]")


def rulebook_of(documents):
    rulebook = Rulebook({System.ACP})
    for subject, text in documents.items():
        data = (PREFIXES + text).encode()
        rules = parse_rules(System.ACP, subject, subject + ".acr", data, rdf.TURTLE)
        rulebook.add(System.ACP, subject, rules)
    return rulebook


def verdict_of(text):
    return rulebook_of({POD: text}).readers(POD + "deep/note")


@pytest.mark.parametrize(
    ("policies", "audiences", "reason"),
    [
        ([EVERYONE], {PUBLIC}, None),
        (
            [allow(":allOf [:agent :AuthenticatedAgent; :client :PublicClient]")],
            {AUTHENTICATED},
            None,
        ),
        ([allow(":allOf [:agent id:ada, id:bob], [:agent id:bob]")], {BOB}, None),
        ([allow(":noneOf [:agent id:bob]")], set(), None),
        ([allow(f":allOf {ANYONE}, []")], set(), None),
        ([allow(f":anyOf {ANYONE}; :allOf 'text'")], set(), None),
        ([BOTH, deny(":anyOf [:agent id:bob]")], {ADA}, None),
        ([EVERYONE, deny(f":anyOf {ANYONE}; :noneOf [:agent id:ada]")], {ADA}, None),
        ([EVERYONE, BOTH, deny(":anyOf [:agent id:bob]")], {ADA}, BUT),
        ([allow(":anyOf [:agent id:ada], [:agent id:bob; :client id:app]")], {ADA}, MORE),
        ([BOTH, deny(":anyOf [:agent id:bob; :issuer id:issuer]")], {ADA}, MORE),
        ([BOTH, deny(f":anyOf [:agent '{BOB}']")], {ADA}, MORE),
        ([BOTH, deny(":anyOf [:vc id:badge]")], set(), MORE),
        ([allow(":anyOf [:agent id:ada; id:weekday 'Monday']")], set(), MORE),
        ([allow(":anyOf [:agent :CreatorAgent]")], set(), MORE),
        ([BOTH, "<policies#elsewhere>"], set(), MORE),
    ],
)
def test_only_certain_readers_are_granted_and_the_rest_reported(policies, audiences, reason):
    verdict = verdict_of(f"[] :resource <./>; :memberAccessControl [:apply {', '.join(policies)}].")
    assert verdict.audiences == audiences
    assert [reason in one for one in verdict.reasons] == ([True] if reason else [])


def test_a_containers_own_policies_are_not_inherited():
    assert verdict_of(f"[] :resource <./>; :accessControl [:apply {EVERYONE}].").audiences == set()


def test_a_denial_that_an_ancestor_aims_at_one_document_is_obeyed():
    verdict = verdict_of(
        f"""[] :resource <./>; :memberAccessControl [:apply {BOTH}].
        [] :resource <deep/note>; :accessControl [:apply {deny(":anyOf [:agent id:bob]")}]."""
    )
    assert verdict.audiences == {ADA}


def test_a_denial_that_our_parser_would_drop_closes_the_document_and_is_reported():
    read = {"@id": READ}

    def verdict_with(name):
        policies = [
            {"allow": read, "anyOf": {"agent": [{"@id": ADA}, {"@id": BOB}]}},
            {"@id": name, "deny": read, "anyOf": {"agent": {"@id": BOB}}},
        ]
        acr = {"resource": {"@id": "./"}, "memberAccessControl": {"apply": policies}}
        data = json.dumps({"@context": {"@vocab": acp.ACP}} | acr).encode()
        rulebook = Rulebook({System.ACP})
        rulebook.add(System.ACP, POD, parse_rules(System.ACP, POD, POD + ".acr", data, rdf.JSON_LD))
        return rulebook.readers(POD + "note")

    assert verdict_with("#deny-bob").audiences == {ADA}
    assert verdict_with("#deny bob").audiences == set()
    assert "the IRI '#deny bob'" in verdict_with("#deny bob").reasons[0]


BOB_DENIED = deny(":anyOf [:agent id:bob]")


@pytest.mark.parametrize(
    "resources",
    [":resource <elsewhere>;", "", f":resource '{POD}';", ":resource <./>, <deep/note>;"],
)
def test_rules_that_may_be_for_another_resource_deny_but_do_not_grant(resources):
    links = ":accessControl" if "note" in resources else ":memberAccessControl"
    doubtful = f"[] {resources} {links} [:apply {EVERYONE}, {BOB_DENIED}]."
    verdict = verdict_of(f"[] :resource <./>; :memberAccessControl [:apply {BOTH}]. {doubtful}")
    assert verdict.audiences == {ADA}
    assert MORE in verdict.reasons[0]


def test_a_denial_aimed_at_either_url_of_a_file_holds_for_both():
    for aimed, asked in ("a%3A", "a%253A"), ("a%253A", "a%3A"):
        text = f"""[] :resource <./>; :memberAccessControl [:apply {BOTH}].
            [] :resource <{aimed}>; :accessControl [:apply {BOB_DENIED}]."""
        assert rulebook_of({POD: text}).readers(POD + asked).audiences == {ADA}


def test_a_container_has_its_own_policies_and_those_of_all_above_it():
    rulebook = rulebook_of(
        {
            POD: f"""[] :resource <./>; :memberAccessControl [:apply {BOTH}];
                :accessControl [:apply {allow(":anyOf [:agent id:ada]")}].""",
            POD + "d/": f"[] :resource <./>; :accessControl [:apply {BOB_DENIED}].",
            POD + "e/": "not turtle",
        }
    )
    expected = {"": {ADA}, "d/": {ADA}, "d/a": {ADA, BOB}, "e/a": set()}
    assert {tail: rulebook.readers(POD + tail).audiences for tail in expected} == expected


@pytest.mark.parametrize(
    ("policy", "audiences"),
    [
        ("<#undefined>", {ADA, BOB}),
        ("[]", {ADA, BOB}),
        ("id:described", {ADA}),
        ("id:elsewhere", set()),
        (deny(":anyOf id:elsewhere"), set()),
        (deny(":anyOf [:client id:app]"), set()),
        (deny(":anyOf [:issuer id:issuer]"), set()),
        (deny(":anyOf [:agent :OwnerAgent]"), set()),
        (deny(":anyOf [a :Matcher]"), {ADA, BOB}),
        ("[:deny acl:Write; :anyOf [:agent id:bob]]", {ADA, BOB}),
    ],
)
def test_whatever_could_deny_a_reader_does_and_nothing_else(policy, audiences):
    text = f"""[] :resource <./>; :memberAccessControl [:apply {BOTH}, {policy}].
        id:described :deny acl:Read; :anyOf [:agent id:bob]."""
    assert verdict_of(text).audiences == audiences


@pytest.mark.parametrize(("issuer", "audience"), [(":PublicIssuer", set()), ("id:one", {PUBLIC})])
def test_only_the_wildcard_issuer_could_match_an_anonymous_reader(issuer, audience):
    text = f"[] :resource <./>; :accessControl [:apply {allow(f':anyOf [:issuer {issuer}]')}]."
    assert {PUBLIC, AUTHENTICATED} - rulebook_of({POD: text}).suspects(POD) == audience


def test_anyone_who_might_have_any_mode_is_a_suspect():
    maybe = "[:allow acl:Append; :anyOf [:agent id:bob; :client id:app]]"
    text = f"[] :resource <./>; :accessControl [:apply {allow(':anyOf [:agent id:ada]')}, {maybe}]."
    assert rulebook_of({POD: text}).suspects(POD) == {ADA, BOB}


def test_policies_too_many_to_evaluate_grant_nothing_and_are_not_private(monkeypatch):
    text = f"[] :resource <./>; :accessControl [:apply {BOTH}, {BOB_DENIED}]."
    monkeypatch.setattr(acp, "MAX_TESTS", 8)  # Two matchers, for two named readers and two classes.
    assert rulebook_of({POD: text}).readers(POD).audiences == {ADA}
    monkeypatch.setattr(acp, "MAX_TESTS", 7)
    rulebook = rulebook_of({POD: text})
    assert rulebook.readers(POD).audiences == set()
    assert "too many" in rulebook.readers(POD).reasons[0]
    assert PUBLIC in rulebook.suspects(POD)


HOST = "https://authorization.example/"


def hosted_apart(root, note):
    rulebook = Rulebook({System.ACP})
    for subject, name, text in (POD, "root", root), (POD + "note", "note", note):
        data = (PREFIXES + text).encode()
        rules = parse_rules(System.ACP, subject, HOST + name, data, rdf.TURTLE)
        rulebook.add(System.ACP, subject, rules)
    return rulebook.readers(POD + "note").audiences


@pytest.mark.parametrize(
    ("note", "audiences"),
    [
        ("<> :accessControl <root#members>.", {ADA, BOB}),
        (f"<> :accessControl <root#members>, [:apply {BOB_DENIED}].", {ADA}),
        (f"<> :accessControl [:apply {EVERYONE}].", {PUBLIC}),
        (f"<#other> :accessControl [:apply {EVERYONE}].", {ADA, BOB}),
        (f"<> :resource <{POD}other>; :accessControl [:apply {EVERYONE}].", {ADA, BOB}),
        ("<> :accessControl <root#own>.", set()),
        ("<> :accessControl <sibling#members>.", set()),
        ("<> :accessControl [:apply <root#members>].", set()),
        (f"<> :accessControl [:apply {deny(':allOf [:vc id:grant]')}].", set()),
    ],
)
def test_an_acr_on_another_host_may_name_no_resource_and_list_what_it_inherits(note, audiences):
    root = f"""<> :accessControl <#own>; :memberAccessControl <#members>.
        <#own> :apply {BOB_DENIED}. <#members> :apply {BOTH}."""
    assert hosted_apart(root, note) == audiences


def test_an_acr_beside_its_resource_must_name_it():
    assert verdict_of(f"<> :memberAccessControl [:apply {EVERYONE}].").audiences == set()


@pytest.mark.parametrize("node_writes", [False, True])
def test_the_rules_for_an_index_container_override_an_open_parent(node_writes):
    index = POD + "index/"
    anything = f"[:allow acl:Read, acl:Write, acl:Append, acl:Control; :anyOf {ANYONE}]"
    rulebook = rulebook_of(
        {
            POD: f"[] :resource <./>; :memberAccessControl [:apply {anything}].",
            index: acp_document(index, index_grants(ADA, BOB, node_writes=node_writes)).decode(),
        }
    )
    writers = {ADA, BOB} if node_writes else {ADA}
    expected = {READ: {ADA, BOB}, WRITE: writers, APPEND: writers, CONTROL: {ADA}}
    for url in index, index + "file":
        assert {mode: rulebook.readers(url, mode).audiences for mode in expected} == expected
