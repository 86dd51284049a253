"""Operators, chips, cohorts, links and PDFs on the search page, in Chromium."""

import json
import os
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from overlayd.lab.data import synthetic
from overlayd.lab.data.corpus import Document
from tests.support.browser import PDF, network_in_background
from tests.support.network import doc

DOCTOR = (synthetic.DOCTOR,)
EVENT = (
    b"BEGIN:VCALENDAR\nBEGIN:VEVENT\nSUMMARY:Clinic\nLOCATION:Knee unit\nEND:VEVENT\nEND:VCALENDAR"
)
# Each with the year in which it was last changed.
DOCUMENTS = [
    (2023, doc(0, "ada", "running", "After running\nKnee pain on the stairs, and no chest pain.")),
    (2025, doc(1, "bea", "booking", "Booking\nThe pain of booking, knee-deep in surgery forms.")),
    (2024, Document(0, "ada", "clinic.ics", EVENT, ("public",))),
    (2022, Document(1, "bea", "leftKnee.png", b"\x89PNG\r\n\x1a\n\0", ("public",))),
    (2021, doc(1, "bea", "knee-diary", "Monday\nWalked to the shops.")),
    (2024, doc(0, "ada", "diagnosis", "Diagnosis\nType 2 diabetes.")),
    (2025, doc(0, "ada", "tablets", "Tablets\nMetformin twice a day.")),
    (2025, doc(1, "bea", "review", "Review\nDiabetes, on metformin.")),
    (2025, doc(1, "bea", "pen", "Pen\nInsulin at night.")),
    (2025, doc(0, "ada", "toe", "Toe\nGout attack")),
    (2025, doc(1, "counted", "foot", "Foot\nAn attack of gout")),
    (2025, Document(0, "ada", "hearing.pdf", PDF, DOCTOR)),
    (2025, Document(0, "ada", "swapped.pdf", PDF.replace(b"Audiogram", b"Spirogram"), DOCTOR)),
]


@pytest.fixture(scope="module")
def lab(browser, tmp_path_factory):
    """Every pod has the summary `full`, but for `counted`."""

    def prepare(cluster):
        for year, one in DOCUMENTS:
            time = datetime(year, 3, 4, tzinfo=UTC).timestamp()
            os.utime(Path(cluster.nodes[one.server].pods_dir, one.pod, one.path), (time, time))
        file = Path(cluster.nodes[1].pods_dir, "counted/overlayd-index/settings.json")
        file.write_text(json.dumps(json.loads(file.read_text()) | {"summary": "counts"}))

    with network_in_background(
        tmp_path_factory.mktemp("queries"),
        [one for _, one in DOCUMENTS],
        prepare=prepare,
        analyzer="english",
        summary="full",
        people={"a doctor": synthetic.DOCTOR},
    ) as (net, _):
        urls = {Path(one.path).stem: net.url(one) for _, one in DOCUMENTS}
        yield SimpleNamespace(net=net, home=net.cluster.nodes[0].http, **urls)


def names(urls):
    return [Path(url).stem for url in urls]


def test_chips_count_and_narrow_and_hits_can_be_sorted_by_their_dates(tab, lab):
    tab.open(lab.home)
    tab.press("Search tips")
    tab.sees("These words together")
    tab.shoot("tips")
    tab.search("knee")
    tab.page.get_by_label("Sort").select_option("newest first")
    assert names(tab.hits()) == ["booking", "clinic", "running", "leftKnee", "knee-diary"]
    expect(tab.page.locator(".hit time").first).to_have_text("4 Mar 2025")
    expect(tab.snippet(lab.clinic)).to_have_text("Knee unit")
    expect(tab.snippet(lab.leftKnee)).to_have_text("Only its name matches.")
    diary = tab.snippet(vars(lab)["knee-diary"])
    expect(diary).to_have_text("Only its name matches. Walked to the shops.")
    years = tab.page.get_by_role("group", name="Year").get_by_role("button")
    expect(years).to_have_text([f"{year} 1" for year in range(2025, 2020, -1)])
    tab.shoot("chips")

    tab.press("Text 3")
    tab.press("n1 2")
    assert names(tab.hits()) == ["booking", "knee-diary"]
    tab.press("Advanced")
    tab.shoot("narrowed")
    tab.press("2021 1")
    assert names(tab.hits()) == ["knee-diary"]
    tab.press("2021 1")
    assert len(tab.hits()) == 2
    assert tab.search('"knee pain" -surgery') == [lab.running]
    expect(tab.snippet(lab.running).locator("mark")).to_have_text(["Knee pain"])


def test_a_pod_without_full_is_mentioned_only_if_it_may_have_changed_the_hits(tab, lab):
    tab.open(lab.home)
    assert set(tab.search("gout attack")) == {lab.toe, lab.foot}
    expect(tab.page.get_by_role("group", name="Type")).to_contain_text("1 not stated")
    assert tab.page.locator(".notice").count() == 0
    assert set(tab.search('"gout attack"')) == {lab.toe, lab.foot}
    tab.sees("1 pod that you may read could not tell")
    expect(tab.snippet(lab.foot).locator("mark")).to_have_text(["attack", "gout"])
    tab.shoot("note")


def test_with_no_hits_near_spellings_are_tried_and_the_page_says_so(tab, lab):
    tab.open(lab.home)
    assert set(tab.search("metfromin")) == {lab.tablets, lab.review}
    tab.sees("These are the hits for near spellings")
    expect(tab.snippet(lab.tablets).locator("mark")).to_have_text(["Metformin"])
    tab.shoot("near")
    assert tab.search("xylophone") == []
    tab.sees("Nothing found for “xylophone”")


def test_a_cohorts_pod_opens_to_its_matching_documents(tab, lab):
    tab.open(lab.home)
    tab.page.get_by_label("Pods", exact=True).check()
    tab.search("diabetes metformin -insulin")
    expect(tab.page.locator(".pod h2")).to_have_text(["ada"])
    tab.page.locator(".pod summary").press("Enter")
    tab.sees("2 matching documents")
    assert set(tab.page.locator(".within h3").all_inner_texts()) == {"Diagnosis", "Tablets"}
    expect(tab.page.locator(".within .snippet mark")).to_have_count(2)
    tab.shoot("pods")
    tab.search("diabetes OR metformin")
    expect(tab.page.locator(".pod")).to_have_count(2)
    tab.press("n0 1")
    expect(tab.page.locator(".pod h2")).to_have_text(["ada"])
    tab.search("(diabetes OR metformin) before:2025")
    tab.page.locator(".pod summary").click()
    expect(tab.page.locator(".within h3")).to_have_text(["Diagnosis"])


def test_a_search_is_in_the_address_only_while_its_reader_wants_it_there(tab, lab):
    tab.open(lab.home)
    tab.sign_in_at_lab("A doctor")
    tab.search("knee -surgery")
    tab.press("Text 2")
    hits = tab.hits()
    tab.press("Link")
    tab.shoot("link")
    assert tab.page.url == lab.home
    with tab.context.expect_page() as opening:
        tab.page.get_by_role("link", name="Open in a new tab").click()
    expect(opening.value.locator(".hit h2 a")).to_have_count(2)
    opening.value.close()
    tab.press("Put in the address bar")
    bookmark = tab.page.url
    tab.search("gout")
    assert tab.page.url == lab.home
    tab.open(bookmark + "&by=nonsense")
    tab.sees("2 documents")
    assert tab.hits() == hits
    tab.press("Sign out")
    assert tab.page.url == lab.home
    assert not [request.url for request in tab.requests if "surgery" in request.url]


def test_a_private_pdf_opens_in_the_viewer_and_nothing_else_does(tab, lab):
    tab.open(lab.home)
    tab.sign_in_at_lab("A doctor")
    assert tab.search("audiogram") == [lab.hearing]
    with tab.context.expect_page() as opening:
        tab.page.locator(".hit h2 a").click()
    viewer = opening.value
    tab.until(lambda: any(f.url.startswith("chrome-extension:") for f in viewer.frames))
    assert viewer.evaluate("[document.contentType, opener]") == ["application/pdf", None]
    viewer.close()

    assert tab.search("spirogram") == [lab.swapped]
    page = {"content_type": "text/html", "body": "<script>document.title = 'ran'</script>"}
    cors = {"access-control-allow-origin": "*"}
    tab.page.route(lab.swapped, lambda route: route.fulfill(headers=cors, **page))
    tab.page.locator(".hit h2 a").click()
    tab.sees("This file is not a PDF")
    tab.until(lambda: len(tab.context.pages) == 1)
