"""Servers that fail or differ from Community Solid Server, played by a scripted client."""

import pytest

from overlayd.errors import Unavailable
from overlayd.podindex.sources.http_source import HttpSource
from overlayd.podindex.sources.response_cache import Crawled
from overlayd.solid.access.grants import Grant, wac_document
from overlayd.solid.http import pages
from overlayd.solid.http.response import Response, ServerError
from overlayd.solid.readers import PUBLIC

POD = "https://pods.example/ada/"
ADA = "https://id.example/ada"


def rules_of(url):
    return "https://pods.example/rules/" + url.removeprefix(POD).replace("/", "_")


def listing(*members):
    return "".join(f"<> <http://www.w3.org/ns/ldp#contains> <{m}>. " for m in members).encode()


class Server:
    """Keeps its rules at URLs that only its Link headers tell."""

    webid = ADA

    def __init__(self):
        self.heads, self.asked = 0, []
        self.answers = {
            POD: listing("open", "closed", "sub/", "https://else.example/x", "../bob/", "./"),
            POD + "sub/": listing("deep"),
            rules_of(POD): wac_document(POD, [Grant(PUBLIC)]),
            rules_of(POD + "closed"): wac_document(POD + "closed", [Grant(ADA)]),
        }

    async def head(self, url):
        self.heads += 1
        return await self.get(url)

    async def get(self, url, **_):
        self.asked.append(url)
        answer = self.answers.get(url, 404)
        if isinstance(answer, Response):
            return answer
        if isinstance(answer, int) and answer >= 500:
            raise ServerError(answer)
        headers = {"link": f'<{rules_of(url)}>; rel="acl"', "content-type": "text/turtle"}
        status, content = (answer, b"") if isinstance(answer, int) else (200, answer)
        return Response(status, headers, content, url)


def readers(survey):
    return {one.url.removeprefix(POD): set(one.audiences) for one in survey.resources}


async def test_rules_are_found_by_link_and_members_stay_inside_the_pod():
    server = Server()
    source = HttpSource(server, POD)
    survey = await source.survey()
    assert readers(survey) == {"open": {PUBLIC}, "closed": {ADA}, "sub/deep": {PUBLIC}}
    assert [note.reason for note in survey.notes] == ["skipped 3 entries with unusable addresses"]
    assert not any(one.stamp for one in survey.resources)
    heads = server.heads
    assert await source.survey() == survey
    assert server.heads == heads


@pytest.mark.parametrize("answer", [403, 500, b"junk"])
async def test_rules_that_cannot_be_read_grant_nothing(answer):
    server = Server()
    server.answers[rules_of(POD + "closed")] = answer
    survey = await HttpSource(server, POD).survey()
    assert "closed" not in readers(survey)
    assert POD + "closed" in {note.url for note in survey.notes}


@pytest.mark.parametrize(
    ("url", "answer"),
    [
        (POD + "sub/", 500),
        (POD + "sub/", 503),
        (POD + "sub/", b"<>"),
        (rules_of(POD + "open"), 503),
    ],
)
async def test_a_failing_server_fails_the_survey(url, answer):
    server = Server()
    server.answers[url] = answer
    with pytest.raises(Unavailable) as caught:
        await HttpSource(server, POD).survey()
    logged, _, rest = str(caught.value).partition("http")
    assert "http" + rest == (url if url.startswith(POD) else POD)
    assert "sub" not in logged


def page(url, members, following=None, at=None):
    links = f'<{rules_of(url)}>; rel="acl"' + (f', <{following}>; rel="next"' if following else "")
    return Response(
        200, {"link": links, "content-type": "text/turtle"}, listing(*members), at or url
    )


def paged(last_link=None):
    server, sub = Server(), POD + "sub/"
    server.answers[POD] = listing("sub/")
    server.answers[sub] = page(sub, ["a"], "?page=2", at=sub + "?page=1")
    server.answers[sub + "?page=2"] = page(sub + "?page=2", ["b", "a"], "?page=3")
    server.answers[sub + "?page=3"] = page(sub + "?page=3", ["c"], last_link)
    server.answers[POD + "moved"] = page(sub, ["d"], at="https://else.example/ada/sub/")
    return server


@pytest.mark.parametrize(
    ("link", "why"),
    [
        (None, None),
        ("?page=2", "circle"),
        ("https://else.example/ada/sub/", "outside the pod"),
        ("../../bob/", "outside the pod"),
        ("%2e%2e/%2e%2e/bob/", "outside the pod"),
        ("../moved", "redirects out of the pod"),
    ],
)
async def test_a_listings_pages_are_followed_inside_the_pod_and_a_cut_is_noted(link, why):
    survey = await HttpSource(server := paged(link), POD).survey()
    assert set(readers(survey)) == {"sub/a", "sub/b", "sub/c"}
    assert [why in note.reason for note in survey.notes] == ([True] if why else [])
    assert not [url for url in server.asked if "else" in url or "bob" in url]


@pytest.mark.parametrize(("limit", "value"), [("MAX_PAGES", 2), ("MAX_LISTING_BYTES", 150)])
async def test_pages_past_a_limit_are_left_out_and_noted(monkeypatch, limit, value):
    monkeypatch.setattr(pages, limit, value)
    survey = await HttpSource(paged(), POD).survey()
    assert set(readers(survey)) == {"sub/a", "sub/b"}
    assert [f"more than {value} " in note.reason for note in survey.notes] == [True]


async def test_a_failing_page_fails_the_survey():
    (server := paged()).answers[POD + "sub/?page=3"] = 503
    with pytest.raises(Unavailable, match=POD + "sub/"):
        await HttpSource(server, POD).survey()


async def test_a_change_to_a_folder_outdates_all_its_remembered_pages():
    crawled = Crawled(server := paged())
    await HttpSource(crawled.recording, POD).survey()
    server.answers[POD + "sub/?page=3"] = page(POD + "sub/?page=3", [])
    crawled.changed(POD + "sub/")
    assert set(readers(await HttpSource(crawled.replaying, POD).survey())) == {"sub/a", "sub/b"}


async def test_credentials_do_not_follow_a_link_to_rules_from_https_to_http():
    server, url = Server(), POD + "open"
    server.answers[url] = Response(200, {"link": '<http://pods.example/r>; rel="acl"'}, b"", url)
    assert "open" not in readers(await HttpSource(server, POD).survey())
    assert "http://pods.example/r" not in server.asked


async def test_rules_that_redirect_to_another_host_grant_nothing():
    server = Server()
    server.answers[rules_of(POD + "closed")] = Response(404, {}, b"", "https://else.example/")
    assert "closed" not in readers(await HttpSource(server, POD).survey())


async def test_reading_raises_what_may_pass_and_notes_what_will_not():
    server = Server()
    source = HttpSource(server, POD)
    resources = (await source.survey()).resources
    server.answers[POD + "closed"] = 403
    server.answers[POD + "open"] = Response(200, {}, b"secret", POD + "closed")
    assert [note.reason for note in await source.read(resources)] == [
        "skipped: these credentials may not read it",
        "skipped: it redirects elsewhere",
        "skipped: it has gone",
    ]
    server.answers[POD + "open"] = 503
    with pytest.raises(Unavailable):
        await source.read(resources)


@pytest.mark.parametrize(
    ("written", "overtaken"),
    [("Thu, 01 Jan 2026 09:00:00 GMT", False), ("Thu, 01 Jan 2026 10:00:00 GMT", True), ("", True)],
)
async def test_a_read_tells_whether_the_document_may_be_newer_than_the_survey(written, overtaken):
    source = HttpSource(server := Server(), POD)
    headers = {"content-type": "text/plain", "date": "Thu, 01 Jan 2026 10:00:01 GMT"}
    survey = await source.survey()
    url = POD + "open"
    server.answers[url] = Response(200, headers | {"last-modified": written}, b"knee", url)
    await source.read([one for one in survey.resources if one.url == url])
    assert source.overtaken == overtaken


async def test_listed_rules_are_never_indexed_and_a_document_named_like_them_is_noted():
    server = Server()
    server.answers[POD] = listing("open", ".acl", "open.acl", "open.meta", "notes.acr")
    survey = await HttpSource(server, POD).survey()
    assert readers(survey) == {"open": {PUBLIC}}
    assert [note.url for note in survey.notes] == [POD + "notes.acr"]
