"""What is refused here is read differently, or not at all, by Community Solid Server."""

import json

import pytest

from overlayd.errors import Malformed
from overlayd.solid import rdf
from overlayd.solid.access import plain_rdf

POD = "https://pods.example/ada/"
URL = POD + "d/.acl"
V = "https://v.example/ns#"
PREFIX = {"v": V}


def turtle(text, media_type=rdf.TURTLE):
    return plain_rdf.parse(f"@prefix v: <{V}>.\n{text}".encode(), URL, media_type)


def json_ld(document, url=URL):
    text = document if isinstance(document, str) else json.dumps(document)
    return plain_rdf.parse(text.encode(), url, rdf.JSON_LD)


def pointing_to(iri):
    return {"@id": "#a", V + "p": {"@id": iri}}


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("", URL),
        ("#b:c", URL + "#b:c"),
        (".", POD + "d/"),
        ("./", POD + "d/"),
        ("./.hidden", POD + "d/.hidden"),
        ("..", POD),
        ("../../bob/card#me", "https://pods.example/bob/card#me"),
        ("/ada/", POD),
        ("caf%C3%A9.txt", POD + "d/caf%C3%A9.txt"),
        ("mailto:ada@example.org", "mailto:ada@example.org"),
        ("https://bob.example:8443/é?a#me", "https://bob.example:8443/é?a#me"),
    ],
)
def test_ordinary_iris_are_read_in_both_syntaxes(written, meant):
    for graph in turtle(f"<#a> v:p <{written}>."), json_ld(pointing_to(written)):
        assert graph.triples() == {(URL + "#a", V + "p", meant)}


@pytest.mark.parametrize(
    "iri",
    [
        *("#deny bob", "#a#b", "#a%zz", "//pods.example/ada/", "a/b:c", ".hidden", "..a", "@a"),
        *("a/../b", POD + "./", "http://[::1]/a", "http://a.example/a b", "_:a b", "_:-a"),
    ],
)
def test_an_odd_iri_in_json_ld_is_refused_wherever_it_stands(iri):
    coerced = {"p": {"@id": V + "p", "@type": "@id"}, "q": {"@id": V + "q", "@type": "@vocab"}}
    for document in (
        pointing_to(iri),
        [pointing_to("#b"), {"@id": iri, V + "p": "text"}],
        {"@graph": [{V + "p": [{V + "p": {"@id": iri}}]}]},
        {"@type": [V + "T", iri]},
        {"@context": coerced, "p": ["#b", iri]},
        {"@context": coerced, "q": iri},
        {"@context": {"id": "@id"}, "id": iri, V + "p": "text"},
        {V + "p": {"@value": "text", "@type": iri}},
    ):
        with pytest.raises(Malformed):
            json_ld(document)


@pytest.mark.parametrize(
    "document",
    [
        {"@context": [PREFIX], "@id": "#a", "v:p": {"@id": "v:o"}, "remark": "ignored"},
        {"@context": PREFIX | {"v:p": {"@type": "@id"}}, "@graph": [{"@id": "#a", "v:p": "v:o"}]},
        {
            "@context": {"@vocab": V, "@version": 1.1, "p": {"@type": "@vocab"}},
            "@id": "#a",
            "p": "o",
        },
        {"@context": {"@base": URL, "@language": "en"}, **pointing_to(V + "o")},
        {"@context": {"https": V}, **pointing_to(V + "o")},
        {"@context": PREFIX | {"id": "@id", "is": "v:p"}, "id": "#a", "is": [{"id": V + "o"}]},
        {
            "@context": {
                "o": V + "o",
                "p": {"@id": V + "p", "@type": "@vocab", "@container": "@set"},
            },
            "@id": "#a",
            "p": ["o"],
        },
    ],
)
def test_ordinary_contexts_are_read(document):
    assert json_ld(document).triples() == {(URL + "#a", V + "p", V + "o")}


def test_text_in_a_literal_or_comment_is_never_taken_for_an_iri():
    odd = "<a/../b> {c} #d e"
    values = [odd, {"@value": odd, "@language": "en-GB"}, {"@value": odd, "@type": V + "T"}]
    written = f'''# it's {odd}\n<#a> v:p "{odd}", """{odd}"""@en-GB, '{odd}'^^v:T; v:q 1, true.'''
    for graph in json_ld({"@id": "#a", V + "p": values, V + "q": {"@value": 1}}), turtle(written):
        assert graph.literals(URL + "#a", V + "p") == [odd] * 3


@pytest.mark.parametrize(
    "document",
    [
        '{"@id": "#a", "urn:p": "first", "urn:p": "second"}',
        '\ufeff{"@id": "#a"}',
        ["text"],
        {"@id": "#named", "@graph": [pointing_to("#b")]},
        [{"@graph": [pointing_to("#b")]}],
        {"@graph": ["text"]},
        {"@reverse": {V + "p": {"@id": "#b"}}},
        {"_:p": "text"},
        {V + "a b": {"@id": "#b"}},
        {"undefined": pointing_to("#b")},
        {V + "p": {}},
        {V + "p": [[{"@id": "#b"}]]},
        {V + "p": {"@list": []}},
        {V + "p": {"@value": None}},
        {V + "p": {"@value": "text", "@language": "not one"}},
        {V + "p": {"@value": "text", "@index": "en"}},
        {V + "p": {"@context": PREFIX, "@id": "v:o"}},
        {"@context": {"@vocab": V}, "constructor": "text"},
        {"@context": {"@vocab": V}, "a b": "text"},
        {"@context": {"type": "@type"}, "type": V + "T", "@type": V + "U"},
        {"@context": {"id": "@id"}, "@type": "id"},
        {"@context": {"v": V + "x"}, "v:p": "text"},
        {"@context": {"v": {"@id": V}}, "v:p": "text"},
        *(
            {"@context": context}
            for context in (
                *("https://v.example/context", None, [PREFIX, PREFIX], {"@vocab": "#"}),
                *({"@base": "../"}, {"@base": "https://a.example"}, {"@base": "https://[::1]/"}),
                *({"@language": "not one"}, {"@propagate": True}, {"p": None}, {"g": "@graph"}),
                {"p": {"@id": V + "p", "@container": "@list"}},
                {"p": {"@id": V + "p", "@context": {}}},
                {"p": {"@id": V + "p", "@type": "@json"}},
                {"@vocab": V, "p": {"@id": "q"}, "q": V + "r"},
                PREFIX | {"v:p": {"@id": V + "p"}},
            )
        ),
    ],
)
def test_json_ld_beyond_the_plain_forms_is_refused(document):
    with pytest.raises(Malformed):
        json_ld(document)


def test_json_ld_is_refused_at_an_address_that_the_server_finds_invalid():
    with pytest.raises(Malformed, match="::1"):
        json_ld(pointing_to("#b"), "http://[::1]/.acl")


@pytest.mark.parametrize(
    "text",
    [
        *("<#a> v:p <//pods.example/../ada/>.", "<#a> v:p <a/./b>.", "<#a> v:p <card#a:b>."),
        *("<#a> v:p <.\\u002E/>.", "@base <https://pods.example>.", "BASE <../>", 'VERSION "1.2"'),
        *('<#a> v:p "text"@en--ltr.', '<#a> v:p "text"^^ v:T.', "<#a> v:p _:a..b."),
    ],
)
def test_odd_turtle_is_refused_with_its_line(text):
    with pytest.raises(Malformed, match="servers may differ on line 2, from '"):
        turtle(text)


def test_other_syntaxes_are_read_only_where_they_are_plain_turtle():
    for media_type in "text/n3", "application/trig":
        assert turtle("<#a> v:p [ v:p v:o ].", media_type).objects(URL + "#a", V + "p")
        with pytest.raises(Malformed):
            turtle("<#a> v:p v:o. { <#a> v:p v:o } v:p v:o.", media_type)
    with pytest.raises(Malformed, match="'_:b'"):
        turtle("_:b v:p [ v:p _:b ].", "text/n3")
    with pytest.raises(Malformed, match="servers may differ"):
        turtle("<#named> { <#a> v:p v:o }", "application/trig")


def test_only_utf_8_is_read_with_or_without_a_mark():
    text = "<#a> <urn:p> <urn:o>. # é"
    assert plain_rdf.parse(text.encode("utf-8-sig"), URL, rdf.TURTLE).triples()
    for encoding in "cp1252", "utf-16":
        with pytest.raises(Malformed):
            plain_rdf.parse(text.encode(encoding), URL, rdf.TURTLE)


def test_a_refusal_quotes_the_part_to_rewrite_and_no_control_character():
    with pytest.raises(Malformed, match=r"line 2, from '<a/\./b>\. # \\x1b';"):
        turtle("<#a> v:p <a/./b>. # \x1b\n<#b> v:p v:o." + " " * 100)


@pytest.mark.parametrize(
    "node",
    [
        {"@type": "a/b"},
        {"a/b": "text"},
        {"word": "a/b"},
        {"p": {"@value": "text", "@type": "a/b"}},
    ],
)
def test_a_name_must_be_a_word_of_the_vocabulary_though_a_link_may_be_a_path(node):
    context = {"@vocab": V, "word": {"@type": "@vocab"}, "link": {"@type": "@id"}}
    assert json_ld({"@context": context, "@id": "_:b0", "link": "a/b"}).triples()
    with pytest.raises(Malformed, match="'a/b'"):
        json_ld({"@context": context} | node)
