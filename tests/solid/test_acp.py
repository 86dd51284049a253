import json

import pytest

from overlayd.solid import rdf
from overlayd.solid.readers import AUTHENTICATED, PUBLIC
from overlayd.solid.rulebook import Rulebook, System, parse_rules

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


def verdict_of(text):
    rulebook = Rulebook({System.ACP})
    rules = parse_rules(System.ACP, POD, POD + ".acr", (PREFIXES + text).encode(), rdf.TURTLE)
    rulebook.add(System.ACP, POD, rules)
    return rulebook.readers(POD + "deep/note")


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
    acp, read = "http://www.w3.org/ns/solid/acp#", {"@id": "http://www.w3.org/ns/auth/acl#Read"}

    def verdict_with(name):
        policies = [
            {"allow": read, "anyOf": {"agent": [{"@id": ADA}, {"@id": BOB}]}},
            {"@id": name, "deny": read, "anyOf": {"agent": {"@id": BOB}}},
        ]
        acr = {"resource": {"@id": "./"}, "memberAccessControl": {"apply": policies}}
        data = json.dumps({"@context": {"@vocab": acp}} | acr).encode()
        rulebook = Rulebook({System.ACP})
        rulebook.add(System.ACP, POD, parse_rules(System.ACP, POD, POD + ".acr", data, rdf.JSON_LD))
        return rulebook.readers(POD + "note")

    assert verdict_with("#deny-bob").audiences == {ADA}
    assert verdict_with("#deny bob").audiences == set()
    assert "the IRI '#deny bob'" in verdict_with("#deny bob").reasons[0]
