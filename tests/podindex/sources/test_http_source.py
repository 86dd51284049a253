"""Servers that fail or differ from Community Solid Server, played by a scripted client."""

import pytest

from overlayd.errors import Unavailable
from overlayd.podindex.sources.http_source import HttpSource
from overlayd.solid.access.grants import Grant, wac_document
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
        self.heads = 0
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
    with pytest.raises(Unavailable):
        await HttpSource(server, POD).survey()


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
