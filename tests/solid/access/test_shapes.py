"""An ACL that is read by its shape must give exactly what parsing the document itself gives."""

import random

import pytest

from overlayd.errors import Malformed
from overlayd.solid.access import plain_rdf, wac
from overlayd.solid.access.grants import Grant, wac_document
from overlayd.solid.access.shapes import parse_acl

POD = "https://pods.example/ada/"
SUBJECTS = [
    POD,
    POD + "a.txt",
    POD + "b/",
    POD + "b/a.txt",
    POD + "a%20b",
    "http://localhost:3000/",
]
PREFIXES = "@prefix acl: <http://www.w3.org/ns/auth/acl#>."
NAMES = [
    *(f"<{name}>" for name in (*SUBJECTS, POD + "card#me", "https://bob.example/#me")),
    *("<./>", "<a.txt>", "<./a.txt>", "<>", "<#me>", "<#r>", "</ada/>", "<../>", "<card#me>"),
    *(f"<{POD}a.txt.acl#r>", "p:", "p:a.txt", "_:b", '"text"', "<mailto:a@b.example>", "acl:Read"),
    *("<https://stand-in.invalid/subject>", "<HTTPS://pods.example/ada/>", "<https://b.example>"),
    "<http://xmlns.com/foaf/0.1/Agent>",
]
LINKS = ["accessTo", "default", "agent", "agent", "agentGroup", "agentClass", "mode", "origin"]


def parsed(data, subject):
    try:
        return wac.parse(plain_rdf.parse(data, subject + ".acl", "text/turtle"), subject)
    except Malformed:
        return None


def random_acl(dice, subject):
    def mostly(usual):
        return usual if dice.random() < 0.85 else dice.choice(NAMES)

    lines = [PREFIXES, dice.choice(["", "", f"@prefix p: <{POD}>.", f"@base <{POD}b/>.", "# <x>"])]
    for _ in range(dice.randint(1, 2)):
        more = f"; acl:{dice.choice(LINKS)} {dice.choice(NAMES)}" * (dice.random() < 0.4)
        lines.append(
            f"{mostly(dice.choice(['<#r>', '<#s>']))} a {mostly('acl:Authorization')};"
            f" acl:agent {mostly(dice.choice(NAMES[:8]))}; acl:mode {mostly('acl:Read')};"
            f" acl:{dice.choice(LINKS[:2])} {mostly(f'<{subject}>')}{more}."
        )
    return "\n".join(lines).encode()


def test_a_shape_never_gives_other_rules_than_the_document_does():
    dice, by_shape = random.Random(0), 0
    for _ in range(1500):
        data = random_acl(dice, written_for := dice.choice(SUBJECTS))
        for subject in (written_for, dice.choice(SUBJECTS)):
            if (acl := parse_acl(data, subject)) is not None:
                assert acl == parsed(data, subject), (subject, data)
                by_shape += 1
    assert by_shape > 100


@pytest.mark.parametrize("relative", [False, True])
def test_documents_from_one_template_are_parsed_once(relative, monkeypatch):
    def acl_of(name):
        subject, reader = f"https://pods.example/{name}/a.txt", f"https://{name}.example/#me"
        data = wac_document(subject, [Grant(reader), Grant("authenticated")])
        acl = parse_acl(data.replace(subject.encode(), b"./a.txt") if relative else data, subject)
        return [set(rule.audiences) for rule in acl.own]

    assert acl_of("ada") == [{"https://ada.example/#me"}, {"authenticated"}]
    monkeypatch.delattr(plain_rdf, "parse")
    assert acl_of("bob") == [{"https://bob.example/#me"}, {"authenticated"}]
