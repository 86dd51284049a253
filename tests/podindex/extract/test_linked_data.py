import pytest

from overlayd.podindex.extract import isolated
from overlayd.podindex.extract.formats import extract

URL = "https://pod.example/a/doc"
V = "http://vocabulary.example/"


def turtle(source):
    head = f"@prefix : <{V}>. @prefix vcard: <http://www.w3.org/2006/vcard/ns#>. "
    return extract((head + source).encode(), "text/turtle", None, URL)


def test_addresses_that_people_saved_are_text_and_other_iris_are_not():
    text = turtle(
        "<#a> :mbox <mailto:zo%C3%AB@post.example>; :phone [:value <tel:555-0142>]; a :No;"
        ":recalls <https://recipes.example/soup>; :maker <https://no.example/#me>."
    )
    assert set(text.body.split()) == {
        "zoë@post.example",
        "555-0142",
        "https://recipes.example/soup",
    }


@pytest.mark.parametrize(
    ("source", "title"),
    [
        ('<#a> :title "One". <#b> :title "Two".', ""),
        ('<#a> :title "One". <> :title "Links".', "Links"),
        ('<> :references <#a>, <#b>. <#a> :title "One". <#b> :note "x".', ""),
        ('<#a> :created "2026-01-05T09:00:00Z"; :content "Hi"; :maker [:name "Ida"].', ""),
        ('<#a> a :Message. <#b> a :Message. <https://id.example/> :name "Ida".', ""),
        ('<#step> :name "Boil". <#soup> :name "Soup"; :step <#step>.', "Soup"),
        ('<#job> :name "Clinic". <> :primaryTopic <#p>. <#p> :name "Ida".', "Ida"),
        ('<#this> vcard:title "Nurse"; vcard:fn "Ida". <#group> vcard:fn "Staff".', "Ida"),
        ('<#this> :title "2026-01-05T09:00:00Z".', ""),
    ],
)
def test_only_the_main_subject_gives_the_title(source, title):
    assert turtle(source).title == title


@pytest.mark.parametrize(
    ("media_type", "source"),
    [
        ("text/turtle", f"<#a> a <{V}C>; <{V}p> <../B%20b>, [], <#a>, 1."),
        (
            "application/ld+json",
            f'{{"@id": "#a", "@type": "{V}C", "{V}p": [{{"@id": "../B%20b"}}, 1]}}',
        ),
    ],
)
async def test_links_and_classes_are_resolved_and_come_back_from_the_child(media_type, source):
    text = await isolated.extract(source.encode(), media_type, None, URL)
    rdf_type = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type"
    assert sorted(text.links) == [
        V + "C",
        V + "p",
        rdf_type,
        "https://pod.example/B%20b",
        URL + "#a",
    ]
    assert text.classes == (V + "C",)
    assert text == extract(source.encode(), media_type, None, URL)
