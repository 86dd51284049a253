import pytest

from overlayd.errors import Malformed
from overlayd.podindex.extract import isolated
from overlayd.podindex.extract.formats import extract, needs_isolation
from tests.support.pdfs import drawn, page_of, pdf_of, string

PDF = "application/pdf"
UPRIGHT, TURNED = b"1 0 0 1", b"0 1 -1 0"


def read(data):
    return " ".join(extract(data, PDF).body.split())


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("treat-|ment", "treatment"),
        ("hyper-|tension", "hypertension"),
        ("TREAT-|MENT", "TREATMENT"),
        ("hos-|pi-|tal", "hospital"),
        ("well-|being", "well-being"),
        ("evidence-|based", "evidence-based"),
        ("state-of-|the-art", "state-of-the-art"),
        ("non-|Hodgkin", "non-Hodgkin"),
        ("COVID-|19", "COVID-19"),
        ("pre-|and post-natal", "pre- and post-natal"),
        ("beta-|blocker", "beta-blocker"),
        ("war-|farin or warfarin", "warfarin or warfarin"),
        ("re-|sign or re-sign", "re-sign or re-sign"),
        ("treat-|ment with war-|farin", "treatment with warfarin"),
        ("treat-|ment of bone-|marrow: bone marrow", "treatment of bone-marrow: bone marrow"),
        ("pulse -|steady", "pulse - steady"),
    ],
)
def test_a_hyphen_at_a_line_end_stays_only_in_a_compound(lines, expected):
    assert read(page_of(*lines.split("|"))) == expected


@pytest.mark.parametrize("matrix", [UPRIGHT, TURNED])
@pytest.mark.parametrize(
    ("operators", "expected"),
    [
        (rb"[(Zo) -111 (\250) 444 (e)] TJ", "Zoë"),
        (rb"[(cafe) 444 (\264) -111 ( noir)] TJ", "café noir"),
        (rb"[(gar) -83 (\270) 416 (con)] TJ", "garçon"),
        (rb"[(cr) -111 (`) 444 (eme)] TJ", "crème"),
        (rb"[(na) 27 (\250) 305 (!ve)] TJ", "naïve"),
        (rb"(an ) Tj 3 Ts [-167 (\264)] TJ 0 Ts [500 (Ecole)] TJ", "an École"),
        (rb"[(Jose went home) 5558 (\264)] TJ", "José went home"),
        (rb"(x^2, `ls` and it\264s) Tj", "x^2, `ls` and it´s"),
    ],
)
def test_an_accent_joins_the_letter_that_it_is_drawn_on(operators, expected, matrix):
    assert read(drawn(operators, matrix, meanings={"!": "ı"})) == expected


@pytest.mark.parametrize("meaning", ["fi", "\ufb01", "\uf001", "\x0c", "\x1c"])
def test_a_ligature_is_read_as_its_letters(meaning):
    assert read(page_of("cystic #brosis bene#t", meanings={"#": meaning})) == (
        "cystic fibrosis benefit"
    )


def test_characters_beyond_the_basic_plane_stay_whole():
    meanings = {"#": "😀", "$": "𠮷", "A": "א", "B": "ב"}
    assert read(page_of("# $", "# BA", meanings=meanings)) == "😀 𠮷 אב 😀"


@pytest.mark.parametrize("matrix", [UPRIGHT, TURNED])
@pytest.mark.parametrize(
    ("seen", "expected"),
    [
        ("ED 2024 CBA", "אבג 2024 דה"),
        ("ED 2.5 CBA", "אבג 2.5 דה"),
        ("12/03/2024 CBA", "אבג 12/03/2024"),
        ("ED 34 12 CBA", "אבג 12 34 דה"),
        ("ED25CBA", "אבג25דה"),
        ("ED aspirin 75 mg CBA", "אבג aspirin 75 mg דה"),
        ("see ED 7 CBA today", "see אבג 7 דה today"),
        ("HG XY GLH", "سلام ١٢ مس"),
        ("GMH", "سلام"),
        ("GNH", "سلحم"),
        ("GOH", "سلحم"),
    ],
)
def test_right_to_left_text_is_read_in_logical_order(seen, expected, matrix):
    meanings = dict(zip("ABCDEGHXY", "אבגדהمس١٢", strict=True))
    meanings |= {"L": "لا", "M": "\ufefc", "N": "لح", "O": "\ufcca"}
    assert read(page_of(seen, meanings=meanings, matrix=matrix)) == expected


@pytest.mark.parametrize(
    ("operators", "expected"),
    [
        (b"(L A B  R E S U L T S) Tj", "LAB RESULTS"),
        (b"(Your r e s u l t s are in) Tj", "Your results are in"),
        (b"(R E P O R T   2 0 2 5) Tj", "REPORT 2025"),
        (b"(C O S T) Tj", "COST"),
        (b"(F O L L O W - U P) Tj", "FOLLOW-UP"),
        (b"(# $ %) Tj", "診断書"),
        (b"[(C)-300(A)-300(R)-300(E)-580(P)-300(L)-120(A)-300(N)] TJ", "CARE PLAN"),
        (b"4 Tc (CARE PLAN) Tj", "CARE PLAN"),
        (b"(vitamins A C D E K) Tj", "vitamins A C D E K"),
        (b"(M T W T F) Tj T* (1 2 3 4 5) Tj", "M T W T F 1 2 3 4 5"),
        (b"(am I a patient) Tj", "am I a patient"),
        (b"[(Y)-3000(N)-3000(Y)-3000(N)] TJ", "Y N Y N"),
    ],
)
def test_spaced_letters_are_one_word_unless_they_are_a_list(operators, expected):
    assert read(drawn(operators, meanings={"#": "診", "$": "断", "%": "書"})) == expected


@pytest.mark.parametrize("listed", [b"7 0 R 8 0 R 9 0 R 10 0 R 11 0 R 12 0 R 13 0 R", b""])
def test_a_form_gives_the_values_that_it_shows(listed):
    fields = [
        b"/FT/Tx/V" + string("pénicilline"),
        b"/FT/Ch/Ff 131072/V(c2)/Opt[[(c1)(Leeds)][(c2)(York)]]",
        b"/FT/Btn/V/Asthma/AS/Asthma/AP<</N<</Asthma 5 0 R>>>>",
        b"/FT/Btn/V/Off/AS/Off/AP<</N<</Gout 5 0 R>>>>",
        b"/FT/Btn/V/Yes/AS/Yes/AP<</N<</Yes 5 0 R>>>>",
        b"/FT/Tx/Ff 8192/V(password)",
        b"/FT/Tx/F 2/V(hidden)",
    ]
    widgets = [b"/Subtype/Widget/T(f%d)%b" % field for field in enumerate(fields)]
    data = pdf_of(b"", annotations=widgets, catalog=b"/AcroForm<</Fields[%b]>>" % listed)
    assert read(data) == "pénicilline York Asthma"


def test_each_comment_is_read_once():
    comments = [
        b"/Subtype/Text/Contents(ask)",
        b"/Subtype/Popup/Parent 7 0 R/Contents(ask)",
        b"/Subtype/Highlight/Contents" + string("Zoë"),
        b"/Subtype/FreeText/RC(<body><p>salt &amp; sugar</p></body>)",
    ]
    assert read(page_of("Diet", annotations=comments)) == "Diet ask Zoë salt & sugar"


@pytest.mark.parametrize(
    "title",
    [
        *(None, "untitled", "Untitled-1", "(Untitled document)", "Document1", "about:blank"),
        *("Microsoft Word - doc1.doc", "PowerPoint Presentation", "paper.dvi", r"C:\temp\a"),
        *("2025-03-04T10:15:00Z", "D:20250304101500", "3/4/25, 10:15 AM", "Scan 2025-03-04"),
        *("4 March 2025", "Tue Mar  4 10:15:00 CET 2025", "Scan Mar 4, 2025 at 10.15"),
    ],
)
def test_a_placeholder_is_no_title(title):
    text = extract(page_of("knee", title=title), PDF)
    assert (text.title, text.body.strip()) == ("", "knee")


@pytest.mark.parametrize("title", ["Zoë's visit", "Scan of the knee", "Tax 2025", "1984", "May"])
def test_a_documents_own_title_is_kept(title):
    assert extract(page_of("knee", title=title), PDF).title == title


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"%PDF-1.4 and no more", "not a valid PDF"),
        (page_of("knee")[:120], "not a valid PDF"),
        (page_of("knee", password="secret"), "needs a password"),
        (pdf_of(b"BI /W 1 /H 1 /BPC 8 /CS /G ID x EI", title="Letter"), "no text layer"),
        (
            page_of("Please wait...", catalog=b"/NeedsRendering true/AcroForm<</XFA 5 0 R>>"),
            "XFA form",
        ),
    ],
    ids=["junk", "cut short", "encrypted", "scanned", "XFA"],
)
def test_an_unusable_pdf_is_refused_with_its_reason(data, reason):
    with pytest.raises(Malformed, match=reason):
        extract(data, PDF)


async def test_the_child_reads_a_pdf_that_is_locked_only_against_changes():
    data = page_of("Café", password="")
    assert needs_isolation(data, "text/plain")
    assert (await isolated.extract(data, PDF, None)).body == "Café"


async def test_a_pdf_that_asks_for_endless_work_is_stopped():
    with pytest.raises(Malformed, match="too much time or memory"):
        await isolated.extract(drawn(b"(a) Tj T* " * 5_000_000), PDF, None, seconds=1)
