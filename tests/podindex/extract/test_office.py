"""Office documents and books. Other libraries write the files, where one can."""

import datetime
import io
import zipfile

import docx
import openpyxl
import pptx
import pytest
from openpyxl.comments import Comment

from overlayd.errors import Malformed
from overlayd.podindex.extract import isolated
from overlayd.podindex.extract.formats import extract, needs_isolation
from overlayd.podindex.extract.office import archive
from overlayd.solid import media


def saved(document):
    output = io.BytesIO()
    document.save(output)
    return output.getvalue()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w", method) as packed:
        for name, content in members.items():
            packed.writestr(name, content)
    return output.getvalue()


def links(**targets):
    each = (f'<Relationship Id="{k}" Type="x/{k}" Target="{v}"/>' for k, v in targets.items())
    return f"<Relationships>{''.join(each)}</Relationships>"


def run(text, look=""):
    return f"<w:r><w:rPr>{look}</w:rPr><w:t>{text}</w:t></w:r>"


def word(paragraph, **parts):
    return zipped(
        {
            "_rels/.rels": links(officeDocument="/word/Document.xml"),
            "word/document.xml": f"<document><body><w:p>{paragraph}</w:p></body></document>",
            "word/_rels/document.xml.rels": links(**{kind: kind for kind in parts}),
        }
        | {f"word/{kind}": content for kind, content in parts.items()}
    )


def open_document(body, members=None):
    content = f"<o:document-content><o:body>{body}</o:body></o:document-content>"
    return zipped({"content.xml": content} | (members or {}))


def book(members=None):
    return zipped(
        {
            "META-INF/container.xml": '<container><rootfile full-path="b/p.opf"/></container>',
            "b/p.opf": "<package><metadata><dc:title>Moor</dc:title></metadata><manifest>"
            '<item id="2" href="two.xhtml"/><item id="1" href="o%20ne.xhtml"/></manifest>'
            '<spine><itemref idref="1"/><itemref idref="2"/></spine></package>',
            "b/o ne.xhtml": '<!DOCTYPE html [<!ENTITY x "unread">]><html><head><title/>'
            '<script src="a"/></head><body><p>caf&eacute;&nbsp;au&x;</p><p>lait</p></body></html>',
            "b/two.xhtml": "<title>two.xhtml</title><p>unclosed",
        }
        | (members or {})
    )


def letter():
    document = docx.Document()
    document.add_heading("Referral", 0)
    paragraph = document.add_paragraph("tin")
    document.add_comment(paragraph.runs, "query")
    paragraph.add_run("nitus").bold = True
    left, right = document.add_table(1, 2).rows[0].cells
    left.text, right.text = "left", "right"
    document.sections[0].header.paragraphs[0].text = "clinic"
    document.sections[0].footer.paragraphs[0].text = "private"
    return document


def sheets():
    workbook = openpyxl.Workbook()
    workbook.active.title = "Bloods"
    workbook.active.append(["total", "cholesterol"])
    workbook.active["A1"].comment = Comment("fasting", "GP")
    workbook.active.oddHeader.left.text = "&BR&&D"
    workbook.active.oddHeader.right.text = "lab"
    workbook.create_sheet("Later").append([True, 0.1 + 0.2])
    return workbook


def slides(title):
    deck = pptx.Presentation()
    slide = deck.slides.add_slide(deck.slide_layouts[0])
    slide.shapes.title.text = title
    slide.shapes.add_textbox(0, 0, 9, 9).text = "one\vtwo"
    slide.notes_slide.notes_text_frame.text = "pause"
    return deck


def words(data):
    return extract(data, None).body.split()


async def test_a_letter_is_read_whole_in_the_child_process():
    data = saved(letter())
    assert needs_isolation(data, None)
    text = await isolated.extract(data, None, None)
    assert text.title == "Referral"
    assert sorted(text.body.split()) == [
        *("Referral", "clinic", "left", "private", "query", "right", "tinnitus")
    ]


BOX = f"<w:txbxContent><w:p>{run('box')}</w:p></w:txbxContent>"
RAISED = '<w:vertAlign w:val="superscript"/>'


@pytest.mark.parametrize(
    ("paragraph", "shown"),
    [
        (f"{run('a')}<w:del>{run('b')}</w:del><w:ins>{run('c')}</w:ins>", "ac"),
        (f"<w:moveFrom>{run('a')}</w:moveFrom>{run('b', '<w:vanish/>')}{run('c')}", "c"),
        (run("gout") + run("12", RAISED) + run(" 2") + run("nd", RAISED), "gout 12 2nd"),
        (f"{run('a')}<w:r><w:tab/><w:t>b</w:t><w:br/><w:t>c</w:t></w:r>", "a b c"),
        (f"<w:r><w:instrText>PAGE</w:instrText></w:r>{run('x')}", "x"),
        (
            f"{run('kn')}<mc:AlternateContent><mc:Choice>{BOX}</mc:Choice>"
            f"<mc:Fallback>{BOX}</mc:Fallback></mc:AlternateContent>{run('ee')}",
            "knee box",
        ),
    ],
    ids=["deleted", "moved and hidden", "raised", "breaks", "field", "box"],
)
def test_a_paragraph_reads_as_word_shows_it(paragraph, shown):
    assert words(word(paragraph)) == shown.split()


def test_footnotes_and_pasted_sheets_are_read():
    notes = f"<w:footnotes><w:p>{run('source')}</w:p></w:footnotes>"
    paragraph = f"{run('a')}<w:r><w:footnoteReference/></w:r>{run('b')}"
    found = words(word(paragraph, footnotes=notes, package=saved(sheets())))
    assert found[:4] == ["a", "b", "source", "Bloods"]


def test_every_sheet_is_read_and_no_cell_becomes_the_title():
    text = extract(saved(sheets()), "application/octet-stream")
    assert (text.title, text.media_type) == ("", media.type_of("a.xlsx"))
    assert text.body.split() == [
        *("Bloods", "total", "cholesterol", "R&D", "lab", "fasting", "Later", "TRUE", "0.3")
    ]


@pytest.mark.parametrize(
    ("value", "code", "shown"),
    [
        (44000, "#,##0", "44,000"),
        (0.125, "0.0%", "12.5%"),
        (2.5, '0.00 "mg"', "2.50 mg"),
        (501, "00000", "00501"),
        (7700900123, "General", "7700900123"),
        (datetime.date(2025, 3, 9), "d mmmm yyyy", "9 March 2025"),
        (datetime.date(2025, 3, 9), "mm-dd-yy", "2025-03-09 3/9/2025"),
        (datetime.time(14, 5), "h:mm", "14:05"),
        (
            datetime.datetime(2025, 3, 9, 0, 7, 3),
            "ddd dd/mm/yy h:mm:ss AM/PM",
            "Sun 09/03/25 12:07:03 AM",
        ),
        (datetime.date(2025, 3, 9), "[$-809]dddd\\ mmm\\ yyyy;@", "Sunday Mar 2025"),
        (1234.565, "[$£-809]#,##0.00;[Red]\\-[$£-809]#,##0.00", "£1,234.57"),
        (2.5, "0.0##", "2.5"),
        (1_250_000, '#,##0.0,,"m"', "1.3m"),
        (5550142, "000\\-0000", "555-0142"),
        (12345, "0.00E+00", "1.23E+04"),
        (1.5, "# ?/?", "1.5"),
        (1e300, "yyyy", "1e+300"),
    ],
)
@pytest.mark.parametrize("epoch", [datetime.datetime(1899, 12, 30), datetime.datetime(1904, 1, 1)])
def test_numbers_and_dates_read_as_they_are_shown(value, code, shown, epoch):
    workbook = openpyxl.Workbook()
    workbook.epoch = epoch
    workbook.active.cell(1, 1, value).number_format = code
    assert extract(saved(workbook), None).body == f"Sheet\n{shown}"


def test_slides_have_their_notes_but_not_the_prompts_of_their_master():
    text = extract(saved(slides("Plan")), None)
    assert (text.title, text.body.split()) == ("Plan", ["Plan", "one", "two", "pause"])


@pytest.mark.parametrize(
    ("stored", "title"),
    [
        *((own, own) for own in ("1984", "PowerPoint tips", "Book club", "2025-03-09 visit")),
        *((name, "") for name in ("PowerPoint Presentation", "Présentation PowerPoint", "Slide 1")),
        *((name, "") for name in ("Untitled", "2025-03-09T10:00:00Z", "Microsoft Word - a.doc")),
    ],
)
def test_a_placeholder_is_no_title(stored, title):
    deck = slides("")
    deck.core_properties.title = stored
    assert extract(saved(deck), None).title == title


def test_an_open_document_text_reads_as_it_is_shown():
    body = (
        "<o:text><t:tracked-changes><t:p>deleted</t:p></t:tracked-changes>"
        "<t:p>ec<o:annotation><dc:date>2020</dc:date><t:p>query</t:p></o:annotation>"
        "<t:span>zema</t:span><t:note><t:note-citation>1</t:note-citation>"
        "<t:note-body><t:p>source</t:p></t:note-body></t:note>a<t:s/>b<t:tab/>c</t:p>"
        "<b:table-cell><t:p>left</t:p></b:table-cell><b:table-cell><t:p>right</t:p></b:table-cell>"
        "</o:text>"
    )
    members = {
        "meta.xml": "<m><o:meta><dc:title>Skin</dc:title><m:generator>x</m:generator></o:meta></m>",
        "styles.xml": "<s><o:master-styles><s:master-page><s:footer><t:p>private</t:p></s:footer>"
        "</s:master-page></o:master-styles></s>",
    }
    text = extract(open_document(body, members), None)
    assert text.title == "Skin"
    assert " ".join(text.body.split()) == "Skin eczema a b c left right query source private"


def test_an_open_document_sheet_gives_shown_values_without_repeating_them():
    body = (
        '<o:spreadsheet><b:table b:name="Costs"><b:table-row b:number-rows-repeated="999999999">'
        '<b:table-cell o:value="0.5"><t:p>50%</t:p></b:table-cell><b:table-cell o:value="7"/>'
        "</b:table-row></b:table></o:spreadsheet>"
    )
    assert words(open_document(body)) == ["50%", "7", "Costs"]


def test_an_open_document_presentation_is_not_titled_by_its_template():
    body = (
        '<o:presentation><d:page d:master-page-name="Bees"><d:frame p:class="title"><t:p>Plan</t:p>'
        "</d:frame><p:notes><d:frame><t:p>pause</t:p></d:frame></p:notes></d:page></o:presentation>"
    )
    members = {
        "meta.xml": "<m><o:meta><dc:title>Bees</dc:title></o:meta></m>",
        "styles.xml": '<s><o:master-styles><s:master-page s:name="Bees"><d:frame p:class="title">'
        "<t:p>Click</t:p></d:frame></s:master-page></o:master-styles></s>",
    }
    text = extract(open_document(body, members), None)
    assert (text.title, text.body.split()) == ("Plan", ["Plan", "pause"])


def locking(name):
    return {"META-INF/encryption.xml": f'<encryption><CipherReference URI="{name}"/></encryption>'}


def test_a_book_is_read_in_order_although_its_fonts_are_encrypted():
    text = extract(book(locking("b/font.otf")), None)
    assert (text.title, text.media_type) == ("Moor", "application/epub+zip")
    assert text.body.split() == ["Moor", "café", "au", "lait", "unclosed"]


@pytest.mark.parametrize(
    "name", ["a.docx", "a.xlsx", "a.pptx", "a.odt", "a.ods", "a.odp", "a.epub"]
)
def test_a_file_that_is_cut_short_is_skipped(name):
    with pytest.raises(Malformed, match="damaged"):
        extract(book()[:-30], media.type_of(name))


COMPOUND = bytes.fromhex("d0cf11e0a1b11ae1")


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (COMPOUND + "EncryptedPackage".encode("utf-16-le"), "encrypted"),
        (COMPOUND, "Office 2003"),
        (open_document("", {"META-INF/manifest.xml": "<m><m:encryption-data/></m>"}), "encrypted"),
        (book(locking("b/two.xhtml")), "DRM"),
        (word("<w:r>"), "damaged.*not valid XML"),
        (word("<a>" * 500 + "</a>" * 500), "nested too deeply"),
        (zipped({"content.xml": "<a/>"}, zipfile.ZIP_BZIP2), "unusual way"),
        (zipped({"photo.jpg": ""}), "not an office document"),
    ],
    ids=range(8),
)
def test_an_unusable_file_is_skipped_with_its_reason(data, reason):
    with pytest.raises(Malformed, match=reason):
        extract(data, media.type_of("a.docx"))


@pytest.mark.parametrize(
    ("limit", "value", "reason"),
    [
        ("MAX_MEMBERS", 2, "more than 2 parts"),
        ("MAX_MEMBER_BYTES", 1 << 20, "a part of it expands to more than 1 MiB"),
        ("MAX_TOTAL_BYTES", 3 << 20, "it expands to more than 3 MiB"),
    ],
)
def test_what_an_archive_expands_to_is_limited(monkeypatch, limit, value, reason):
    data = word(" " * (2 << 20), header=f"<a>{' ' * (2 << 20)}</a>")
    monkeypatch.setattr(archive, limit, value)
    with pytest.raises(Malformed, match=reason):
        extract(data, None)


def test_a_member_that_understates_its_size_is_not_unpacked_further():
    data = zipped({"content.xml": " " * 1_000_000})
    with pytest.raises(Malformed, match="cannot be unpacked"):
        extract(data.replace((1_000_000).to_bytes(4, "little"), (9).to_bytes(4, "little")), None)
