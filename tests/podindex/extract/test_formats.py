import io
import json
import socket
import zlib

import pypdf
import pytest

from overlayd.errors import Malformed
from overlayd.podindex.extract import isolated
from overlayd.podindex.extract.formats import extract, needs_isolation
from overlayd.podindex.sources.source import Text

PDF = "application/pdf"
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
    "text/tab-separated-values": "Zoë's visit\t\nknee\tpain\n",
}


def pdf_of(stream):
    stream = zlib.compress(stream)
    objects = [
        b"<</Type/Catalog/Pages 2 0 R>>",
        b"<</Type/Pages/Kids[3 0 R]/Count 1>>",
        b"<</Type/Page/Parent 2 0 R/MediaBox[0 0 600 800]/Contents 4 0 R/Resources<</Font<</F"
        b"<</Type/Font/Subtype/Type1/BaseFont/Helvetica/Encoding/WinAnsiEncoding>>>>>>>>",
        b"<</Length %d/Filter/FlateDecode>>\nstream\n%b\nendstream" % (len(stream), stream),
    ]
    data, table = b"%PDF-1.4\n", b"xref\n0 5\n0000000000 65535 f \n"
    for number, body in enumerate(objects, 1):
        table += b"%010d 00000 n \n" % len(data)
        data += b"%d 0 obj\n%b\nendobj\n" % (number, body)
    return data + table + b"trailer\n<</Size 5/Root 1 0 R>>\nstartxref\n%d\n%%%%EOF" % len(data)


def page_of(*lines):
    shown = b" ".join(b"(%b) Tj T*" % line.encode("cp1252") for line in lines)
    return pdf_of(b"BT /F 12 Tf 14 TL 50 700 Td %b ET" % shown)


@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("media_type", DOCUMENTS)
def test_every_format_gives_its_words_and_its_title_once(media_type, codec):
    text = extract(DOCUMENTS[media_type].replace("\n", "\r\n").encode(codec), media_type)
    assert text.title == "Zoë's visit"
    assert text.body.split() == ["Zoë's", "visit", "knee", "pain"]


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
        (PDF, b"%PDF-1.4 and no more", "not a valid PDF"),
        (PDF, pdf_of(b""), "no text layer"),
    ],
    ids=range(5),
)
def test_an_unusable_document_is_refused_with_its_reason(media_type, data, reason):
    with pytest.raises(Malformed, match=reason):
        extract(data, media_type)


async def test_words_broken_at_a_pdf_line_end_are_rejoined():
    data = page_of(
        "Café hyper-", "tension, long-", "term, long-term, non-", "Hodgkin, COVID-", "19"
    )
    text = await isolated.extract(data, PDF, None)
    assert text.body.split() == [
        *("Café", "hypertension,", "long-term,", "long-term,", "non-Hodgkin,", "COVID-", "19")
    ]


def test_a_pdf_is_read_unless_it_needs_a_password():
    def locked(password):
        writer, output = pypdf.PdfWriter(clone_from=io.BytesIO(page_of("knee"))), io.BytesIO()
        writer.add_metadata({"/Title": "Visit"})
        writer.encrypt(password, "owner")
        writer.write(output)
        return output.getvalue()

    assert extract(locked(""), PDF).body.split() == ["Visit", "knee"]
    with pytest.raises(Malformed, match="password"):
        extract(locked("secret"), PDF)


async def test_a_pdf_that_asks_for_endless_work_is_stopped():
    data = pdf_of(b"BT /F 12 Tf " + b"(a) Tj T* " * 5_000_000 + b"ET")
    with pytest.raises(Malformed, match="too much time or memory"):
        await isolated.extract(data, PDF, None, seconds=1)


def test_only_documents_that_could_be_costly_get_a_process():
    assert needs_isolation(page_of("x"), "text/plain")
    assert needs_isolation(b"<b>" * 2000, "text/html")
    assert not needs_isolation(b"# README", "text/markdown")
    assert not needs_isolation(b"word " * 100_000, "text/plain")
