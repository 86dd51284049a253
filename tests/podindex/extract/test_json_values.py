import base64
import json

import pytest

from overlayd.podindex.extract.formats import extract


def read(source, media_type="application/json"):
    return extract((source if isinstance(source, str) else json.dumps(source)).encode(), media_type)


@pytest.mark.parametrize(
    "source",
    [
        '// it\'s "no"\n{"a": "http://x/*y*/,]", /* no */ "b": [2.50,],}',
        '```json\n["http://x/*y*/,]", 2.50]\n```\n',
        "{a: 'http://x/*y*/,]', $b: [2.50, // no\n]}",
        '{"a": "http://x/*y*/,]"}\r\n\r\n{"b": 2.50}\r\n',
    ],
)
def test_comments_trailing_commas_and_lines_leave_the_values_alone(source):
    text = read(source)
    assert (text.body.split(), text.note) == (["http://x/*y*/,]", "2.50"], "")


def test_a_record_that_was_cut_short_spoils_no_other():
    text = read('{"name": "caf\\u00e9"}\n{"name": "kn', "application/x-ndjson")
    assert (text.title, text.body) == ("", 'café\n{"name": "kn')
    assert "line 2" in text.note


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        ('<p>Zo&euml; <a href="no">Li</a></p>', "Zoë Li"),
        ("one<br>two", "one\ntwo"),
        ("Tom &amp; Zo&#235;", "Tom & Zoë"),
        ("List<Invoice> if a<b, ?a=1&copy=2", "List<Invoice> if a<b, ?a=1&copy=2"),
        ("data:image/png;base64,AAAA", ""),
    ],
)
def test_a_string_gives_what_a_person_would_see(value, shown):
    assert read([value]).body == shown


def test_fhir_attachments_are_read_in_their_own_format_and_charset():
    def attachment(kind, data):
        return {"contentType": kind, "data": base64.b64encode(data).decode()}

    text = read(
        [
            attachment("text/html; charset=koi8-r", "<p>да".encode("koi8-r")),
            attachment("image/png", b"\x89PNG"),
            attachment("application/pdf", b"damaged"),
        ]
    )
    assert text.body.split() == ["да"]
    assert "an attachment is not indexed" in text.note


@pytest.mark.parametrize(
    ("value", "title"),
    [
        ({"dc:title": "Visit", "name": "no"}, "Visit"),
        ({"name": "2026-01-05T09:00:00Z"}, ""),
        ([{"name": "one"}, {"name": "two"}], ""),
        ({"resourceType": "Patient", "name": [{"family": "Li"}]}, ""),
        (
            {"resourceType": "Bundle", "type": "document", "entry": [{"resource": {"title": "A"}}]},
            "A",
        ),
    ],
)
def test_only_the_whole_document_gives_a_title(value, title):
    assert read(value).title == title
