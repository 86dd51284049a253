"""The page's own reading of text, in Chromium: its analyser, its queries and its excerpts."""

import base64
import json
import random
import re
from email.message import EmailMessage

import pytest
from rapidfuzz.distance import OSA

from overlayd.errors import BadInput
from overlayd.query.web import parse_web
from overlayd.ranking.analyzer import VERSIONS, Analyzer
from tests.support.browser import Tab, network_in_background
from tests.support.data import ROOT
from tests.support.network import doc

VECTORS = json.loads((ROOT / "protocols/vectors/analyzer-2.json").read_text())
PROSE = "".join(path.read_text() for path in sorted(ROOT.glob("docs/**/*.md")))


@pytest.fixture(scope="module")
def run(browser, tmp_path_factory):
    """Maps a script, which has the page's modules in scope, over a list of arguments."""
    folder = tmp_path_factory.mktemp("text")
    with network_in_background(folder, [doc(0, "ada", "visit", "knee")]) as (net, _):
        tab = Tab(browser)
        tab.open(net.cluster.nodes[0].http)

        def each(script, cases):
            program = f"""async (json) => {{
                const load = (name) => import(`./page/${{name}}.js`);
                const [{{ matcher }}, queries, {{ extract }}, {{ bestItem, passage }}] =
                    await Promise.all(["terms", "query", "extract", "snippet"].map(load));
                return JSON.stringify(JSON.parse(json).map((one) => ({script})(...one)));
            }}"""
            return json.loads(tab.page.evaluate(program, json.dumps(cases)))

        yield each


def test_every_word_has_the_analysers_stem(run):
    roots = {*re.findall(r"[a-z]+", PROSE.lower()), "past", "add", "dy", "even", "biolog", "sky"}
    endings = ("", "s", "ed", "ing", "ly", "ies", "eed", "ational", "ness", "ist", "ement", "e")
    words = [root + ending for root in sorted(roots) for ending in endings]
    words += ["Straße", "ŒDÈME", "İzmir", "ΟΔΟΣ", "ﬁbrosis", "co\xadoperate", "Łódź", "膝痛", "B12"]
    analyzer = Analyzer("english/1")
    terms = [next(iter(analyzer.query_terms(word)), None) for word in words]
    script = """(words, terms) => {
        const find = matcher("english/1", terms.filter(Boolean));
        return words.map((word) => find(word)[0]?.term ?? null);
    }"""
    [found] = run(script, [(words, terms)])
    results = zip(words, terms, found, strict=True)
    assert [(word, term, ours) for word, term, ours in results if term != ours] == []


@pytest.mark.parametrize("version", ["english/2", "plain/2"])
def test_a_text_is_marked_for_exactly_the_terms_that_the_analyser_gives_it(run, version):
    dice, texts = random.Random(1), [vector["text"] for vector in VECTORS]
    capitals = "A a IT Will THE AND vitamin HURTS called I'll it's"
    pieces = " ".join([*texts, capitals]).split()
    glue = (" ", " ", " ", ". ", ", ", "-", ".", "'", "_", ",", "/", "\n", " (", "")
    for _ in range(1500):
        texts.append("".join(dice.choice(pieces) + dice.choice(glue) for _ in range(4)))
    texts += PROSE.splitlines()
    expected = [set(Analyzer(version).analyse(text).terms) for text in texts]
    script = """(version, terms, texts) => texts.map(matcher(version, terms))
        .map((found) => found.map(({ term }) => term))"""
    [found] = run(script, [(version, sorted(set().union(*expected)), texts)])
    results = zip(texts, expected, map(set, found), strict=True)
    assert [(text, theirs ^ ours) for text, theirs, ours in results if theirs != ours] == []


MARKS = """(version, terms, query, text) =>
    matcher(version, terms, { written: queries.soughtWords(query) })(text)
        .map(({ start, end }) => text.slice(start, end))"""


def marks(run, version, cases):
    def terms(query):
        return [term.text for term in parse_web(query, Analyzer(version)).terms]

    return run(MARKS, [(version, terms(query), query, text) for query, text in cases])


@pytest.mark.parametrize("version", VERSIONS)
def test_phrases_prefixes_and_near_spellings_are_marked_but_no_exclusion_or_filter(run, version):
    cases = {
        ('"no chest pain"', "Chest pain? No, chest\npain."): ["No, chest\npain"],
        ("physio* diabetes*", "Physiotherapy, physics, diabetes"): ["Physiotherapy", "diabetes"],
        ("metfromin~ -insulin", "Metformin or insulin"): ["Metformin"],
        ("knee title:visit type:text -(hip OR toe)", "Visit text: hip, toe, knee"): ["knee"],
        ('"糖尿病"', "😀 ﬁne 糖尿 糖尿病"): ["糖尿病"],
    }
    assert marks(run, version, cases) == list(cases.values())


def test_marks_fall_on_the_written_forms_of_version_2(run):
    cases = {
        ("vitamin A", "A dose of vitamin A, a day"): ["vitamin", "A"],
        ("2.5 mg", "5 ml, 2 times, 2,5 mg"): ["2,5", "mg"],
        ("email mueller", "½ E-Mail from Mu\u0308ller’s"): ["E-Mail", "Mu\u0308ller’s"],
        ("e-mail müller", "emails to Mueller"): ["emails", "Mueller"],
        ("covid c++", "post-COVID-19¹ C and C++"): ["COVID", "C++"],
        ('"pains in the knee"', "the knee; pain in the knees"): ["pain in the knees"],
    }
    assert marks(run, "english/2", cases) == list(cases.values())


def test_a_near_spelling_is_marked_at_the_distance_that_nodes_allow(run):
    dice, cases = random.Random(2), []
    for _ in range(1500):
        word = "".join(dice.choices("ab", k=dice.choice((3, 8, 9, 10))))
        cases.append((word, "".join(dice.choices("ab", k=len(word) + dice.randint(-2, 2)))))
    found = run("(word, text) => matcher('plain/2', [`${word}~`])(text).length > 0", cases)
    assert found == [OSA.distance(a, b) <= (2 if len(a) >= 9 else 1) for a, b in cases]


def test_a_query_that_the_page_rewrites_keeps_the_readers_terms(run):
    dice, analyzer, cases = random.Random(3), Analyzer("english"), []
    pieces = ("knee", "hip", "toe*", "gout~", "-rash", '"sore eye"', "“bad", "(", ")", "-(a1 b1)")
    pieces += (
        "eye OR ear",
        "NOT flu",
        "title:x1",
        "name:(y1 z1)",
        "type:pdf",
        "link:<a:b(c>",
        "e-mail",
    )

    def terms(query):
        return [term.text for term in parse_web(query, analyzer).terms]

    while len(cases) < 500:
        query = " ".join(["start", *dice.choices(pieces, k=dice.randint(1, 6))])
        try:
            cases.append((query, terms(query)))
        except BadInput:
            continue
    script = """(query) =>
        [queries.narrowed(query, { year: "2020" }), queries.withinPod(query, "https://a.example/")]"""
    for (query, wanted), (narrowed, within) in zip(cases, run(script, cases), strict=True):
        assert terms(narrowed) == terms(within) == wanted, query
        before = parse_web(query, analyzer).leaves
        assert len(parse_web(narrowed, analyzer).leaves) == len(before) + 2, query

    many = " ".join(["word"] * 20)
    near = {
        'metfromin with hip -insuln "sore eyes" title:visit': (
            'metfromin~ with hip -insuln "sore eyes" title:visit'
        ),
        "toe* b12 type:text": None,
        f"toe* {many}": "toe* " + many.replace("word", "word~", 15),
    }
    assert run("queries.nearSpellings", [[query] for query in near]) == list(near.values())


def letter():
    message = EmailMessage()
    message["Subject"], message["Message-ID"] = "Grüße", "<knee@example.org>"
    message.set_content("Your knee é better", cte="base64", charset="latin-1")
    message.add_alternative("<p>Your knee é better</p>", subtype="html")
    message.add_attachment(bytes(300), maintype="image", subtype="png")
    return message.as_string()


NOISE = base64.b64encode(bytes(range(200))).decode()
PREFIXES = "@prefix v: <http://www.w3.org/2006/vcard/ns#>. @prefix : <http://example.org/>. "
EXCERPTS = [
    ("message/rfc822", letter(), "Grüße · Your knee é better"),
    (
        "text/calendar",
        "BEGIN:VCALENDAR\r\nBEGIN:VEVENT\r\nSUMMARY:Dentist\r\nEND:VEVENT\r\nBEGIN:VEVENT\r\n"
        "UID:knee-1\r\nDTSTART:20260101T090000Z\r\nSUMMARY:Kn\r\n ee clinic\r\n"
        "LOCATION:Ward 2\\, east\r\nEND:VEVENT\r\nEND:VCALENDAR\r\n",
        "Knee clinic · Ward 2, east",
    ),
    (
        "application/octet-stream",
        f"BEGIN:VCARD\nFN;ENCODING=QUOTED-PRINTABLE:Ren=C3=\n=A9 Knee\nPHOTO;ENCODING=b:{NOISE}\n"
        "TEL;TYPE=cell:555 0142\nEND:VCARD",
        "René Knee · 555 0142",
    ),
    (
        "text/turtle",
        PREFIXES + '<#a> v:fn "Al". <#b> v:fn "Bo Knee"; v:hasEmail <#e>; v:hasUID "urn:uuid:'
        '123e4567-e89b-12d3-a456-426614174000". <#e> v:value <mailto:bo@example.org>.',
        "Bo Knee · bo@example.org",
    ),
    (
        "text/turtle",
        PREFIXES + '<#this> :message <#m1>, <#m2>. <#m1> :content "Hello". '
        '<#m2> :id "m2"; :sent "2026-01-01T09:00:00Z"^^:time; :content "My knee hurts".',
        "My knee hurts",
    ),
    (
        "text/turtle",
        PREFIXES + '[] :title "Hip". [] :title "Knee"; :recalls <https://example.org/k>.',
        "Knee · https://example.org/k",
    ),
    (
        "application/ld+json",
        json.dumps([{"name": "Hip"}, {"@id": "#k", "text": "<p>Knee</p>", "image": NOISE}]),
        "Knee",
    ),
    ("application/xml", f"<a><text value='x'/><b>Knee</b><c>{NOISE}</c></a>", "Knee"),
    ("text/plain", "PK\x03\x04knee", None),
    ("text/plain", "{\\rtf1 knee}", None),
]


def test_an_excerpt_is_the_matching_item_without_ids_times_or_encodings(run):
    script = """(type, text) => {
        const items = extract(text, type, "https://pods.example/ada/file");
        return items && bestItem(items, "", matcher("english/2", ["knee"]));
    }"""
    assert run(script, EXCERPTS) == [excerpt for *_, excerpt in EXCERPTS]


def test_an_excerpt_shows_both_of_two_words_however_far_apart(run):
    texts = [
        ["Has diabetes. " + "More words. " * gap + "Takes metformin daily."] for gap in range(40)
    ]
    script = """(text) => passage(text, "", matcher("plain/2", ["diabetes", "metformin"]))"""
    for excerpt in run(script, texts):
        assert excerpt.count("diabetes") == excerpt.count("metformin") == 1, excerpt
        assert len(excerpt) < 280
