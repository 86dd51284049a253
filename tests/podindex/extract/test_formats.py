import json
import re
import socket

import pytest

from overlayd.errors import Malformed
from overlayd.podindex.extract.formats import extract, needs_isolation
from overlayd.podindex.sources.source import Text

TITLE = "<http://purl.org/dc/terms/title>"
DOCUMENTS = {
    "text/plain": "\n  Zoë's visit\nknee pain",
    "text/markdown": "# Zoë's *visit*\n\n[knee](http://example.org/x) p**ai**n\n",
    "text/html": "<title>Zoë's visit</title><script>no</script><h1>Zoë's visit</h1>"
    "<table><td>k<b>ne</b>e<td>pain</table><!-- no --><style>no</style>",
    "text/turtle": f'<#a> {TITLE} "Zoë\'s visit"; <#b> "knee"@en, <#no>, """pain""".',
    "application/n-triples": f'<a:a> {TITLE} "Zoë\'s visit" .\n<a:a> <a:b> "knee pain" .\n',
    "application/ld+json": '{"@context": {"@vocab": "http://schema.org/"}, "@type": "No",'
    '"name": "Zoë\'s visit", "text": "knee pain"}',
    "application/json": '{"title": "Zoë\'s visit", "no": [null, {"no": "knee"}, "pain"]}',
    "text/csv": 'sep=;\n"Zoë\'s visit";\n\nknee;"pain"\n',
    "text/vcard": "BEGIN:VCARD\nVERSION:4.0\nFN:Zoë's visit\nNOTE:kn\n ee\\npain\nEND:VCARD\n",
    "text/calendar": "BEGIN:VCALENDAR\nBEGIN:VTODO\nSUMMARY:Zoë's visit\nLOCATION:knee pain\n",
    "message/rfc822": "Message-ID: <no>\nSubject: Zoë's\n visit\n\nknee pain\n",
    "application/mbox": "From no Mon Jan  5 09:00:00 2026\nSubject: Zoë's visit\n\nknee pain\n",
    "text/tab-separated-values": "Zoë's visit\t\nknee\tpain\n",
}


@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("media_type", DOCUMENTS)
def test_every_format_gives_its_words_and_its_title_once(media_type, codec):
    text = extract(DOCUMENTS[media_type].replace("\n", "\r\n").encode(codec), media_type)
    assert text.title == "Zoë's visit"
    assert text.body.split() == ["Zoë's", "visit", "knee", "pain"]


@pytest.mark.parametrize("codec", ["utf-8", "utf-16"])
@pytest.mark.parametrize("declared", [None, "text/plain", "application/x-www-form-urlencoded"])
@pytest.mark.parametrize(
    "media_type",
    [kind for kind in DOCUMENTS if not re.search("markdown|triples|csv|tab-", kind)],
)
def test_a_document_with_no_telling_type_or_name_is_known_by_its_content(
    media_type, declared, codec
):
    text = extract(DOCUMENTS[media_type].encode(codec), declared, None, "https://pod.example/a")
    assert (text.media_type, text.title, text.note) == (media_type, "Zoë's visit", "")


@pytest.mark.parametrize(
    ("declared", "name", "expected"),
    [
        ("application/octet-stream", "a.JSONL", "application/jsonl"),
        ("text/plain", "a.md", "text/markdown"),
        ("application/vnd.ms-excel", "a.csv", "text/csv"),
        ("Text/HTML; charset=utf-8", "a.json", "text/html"),
        ("text/plain", "a.txt", "text/plain"),
    ],
)
def test_a_generic_type_gives_way_to_the_extension(declared, name, expected):
    assert extract(b'["a"]', declared, None, "https://pod.example/" + name).media_type == expected


@pytest.mark.parametrize(
    ("media_type", "reason"),
    [
        ("text/turtle", "not valid Turtle at line 1"),
        ("application/json", "not valid JSON at line 1"),
        ("application/ld+json", "not valid JSON at line 1"),
        ("message/rfc822", "headers"),
        ("text/vcard", "not a vCard"),
    ],
)
def test_a_file_that_does_not_parse_is_plain_text_with_a_note(media_type, reason):
    text = extract(b'{"knee" pain', media_type)
    assert (text.title, text.body, text.media_type) == ("", '{"knee" pain', media_type)
    assert reason in text.note
    assert extract(b'{"knee" pain', None) == Text("", '{"knee" pain')


@pytest.mark.parametrize(
    "line",
    [
        *("2026-01-05T09:00:00Z", "2026-01-05 09:00:01 INFO started", "Jan  5 09:00:01 host up"),
        *("Monday, 5 January 2026", "05/01/2026", "BEGIN:VCALENDAR", "WEBVTT", "1", "[general]"),
        *("#!/bin/sh", "<?xml version='1.0'?>", "port=80", "-----BEGIN PGP MESSAGE-----"),
    ],
)
def test_a_timestamp_or_syntax_is_no_title(line):
    assert extract(f"{line}\nknee".encode(), "text/plain", None, "a.txt").title == ""


@pytest.mark.parametrize("line", ["May", "2026-01-05 Dentist", "Tax 2025", "Patient: Zoë", "膝"])
def test_a_first_line_of_prose_is_the_title(line):
    assert extract(f"=====\n{line}\nknee".encode(), "text/plain").title == line


def test_column_names_are_no_title_and_decimal_commas_no_delimiter():
    text = extract(b"dose;weight\n2,5;70,1\n1,5;70,2\n", "text/csv")
    assert (text.title, text.body) == ("", "dose\tweight\n2,5\t70,1\n1,5\t70,2")


def test_a_title_is_one_short_harmless_line():
    assert extract(b"a\x1b[2J\tb\xe2\x80\xae" + b"c" * 300, "text/plain").title == (
        "a[2J b" + "c" * 194
    )
    assert extract(b'{"title": "a\\nb \\ud800"}', "application/json").title == "a b \ufffd"


def test_colour_codes_do_not_stick_to_words():
    assert extract(b"\x1b[1;32mknee\x1b[0m", "text/plain") == Text("knee", "knee")


def test_front_matter_names_a_markdown_note():
    text = extract(b"---\ntitle: 'Visit'\ntags: knee\n---\nsore\n", "text/markdown")
    assert (text.title, text.body.split()) == ("Visit", ["Visit", "sore", "knee"])


def test_a_page_may_declare_its_own_charset():
    assert extract('<meta charset="koi8-r"><p>да'.encode("koi8-r"), "text/html").body == "да"


def test_a_remote_context_is_never_fetched():
    with socket.create_server(("127.0.0.1", 0)) as server:
        context = f"http://127.0.0.1:{server.getsockname()[1]}/"
        document = json.dumps({"@context": context, "@id": "no", "name": "knee"})
        assert extract(document.encode(), "application/ld+json").body == "knee"
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize(
    ("media_type", "data", "reason"),
    [
        ("application/ld+json", b'{"a:a":' * 30_000 + b"1" + b"}" * 30_000, "nested too deeply"),
        ("image/png", b"png", "not supported"),
        (None, bytes(range(256)), "binary"),
    ],
    ids=range(3),
)
def test_an_unusable_document_is_refused_with_its_reason(media_type, data, reason):
    with pytest.raises(Malformed, match=reason):
        extract(data, media_type)


def test_only_documents_that_could_be_costly_get_a_process():
    assert needs_isolation(b"<b>" * 2000, "text/html")
    assert needs_isolation(b'"' + b"\\u003cb>" * 2000 + b'"', "application/json")
    assert needs_isolation('{"contentType": "", "data": ""}'.encode("utf-16"), "application/json")
    assert not needs_isolation(b"# README", "text/markdown")
    assert not needs_isolation(b"word " * 100_000, "text/plain")
