"""The search page's consent switch, in Chromium."""

from playwright.sync_api import expect

from overlayd.lab.data import synthetic
from tests.support.browser import Tab, chromium, network_in_background
from tests.support.network import doc, until


def test_the_page_reports_clicks_only_while_its_reader_consents(tmp_path):
    documents = [doc(at % 2, "ada", f"knee-{at}", "Knee\nknee " + "care " * at) for at in range(13)]

    def prepare(cluster):
        with open(f"{cluster.nodes[0].dir}/overlayd.toml", "a") as file:
            file.write("\n[learning]\nenabled = true\n")

    people = {"a doctor": synthetic.DOCTOR}
    with (
        chromium() as browser,
        network_in_background(tmp_path, documents, prepare=prepare, people=people) as (net, call),
    ):
        tab, click_log = Tab(browser), net.nodes[0].learner.click_log
        switch = tab.page.get_by_label("Learn from my clicks")

        def open_hit():
            tab.page.locator(".hit h2 a").nth(1).click()
            tab.press("Close")

        def clicks():
            return [r.post_data_json for r in tab.requests if r.url.endswith("/v1/click")]

        tab.open(net.cluster.nodes[1].http)
        expect(switch).to_be_hidden()
        tab.open(net.cluster.nodes[0].http)
        tab.sign_in_at_lab("a doctor")
        expect(switch).not_to_be_checked()
        tab.search("knee")
        open_hit()
        assert not len(click_log)

        # Chromium may discard the body of a reply that it must not store, so none is read here.
        with tab.page.expect_request("**/v1/search/*") as sampled:
            switch.check()
        assert sampled.value.post_data_json["consent"] is True
        first = tab.hits()
        tab.shoot("consent")
        tab.press("Next")
        tab.sees("Page 2 of 2")
        second = tab.hits()
        assert sorted(first + second) == sorted(map(net.url, documents))
        with tab.page.expect_response("**/v1/click") as reply:
            open_hit()
        assert reply.value.ok
        call(until, lambda: click_log.waiting == 1)

        # The model refuses these, so they are answered without it.
        assert len(tab.search("server:n0")) == 7
        tab.page.get_by_label("Pods", exact=True).check()
        tab.sees("1 pod")
        tab.page.get_by_label("Documents", exact=True).check()

        tab.press("Sign out")
        expect(switch).not_to_be_checked()
        tab.search("knee")
        open_hit()
        assert [click["url"] for click in clicks()] == [second[1]]
        assert tab.faults == []
