import pytest

from overlayd.errors import BadInput, Refused
from overlayd.solid.http.client import SolidClient
from overlayd.solid.identity.account import create_account, issue_credentials
from tests.support.scripted import reply, serving

LOGIN = {"email": "new@example.org", "password": "pässword"}


async def controls_own_pod(credentials):
    async with SolidClient(credentials) as client:
        return (await client.get(credentials.webid.replace("profile/card#me", ".acl"))).ok


@pytest.mark.css
async def test_a_taken_name_does_not_use_up_the_email_and_a_rerun_keeps_the_webid(css_wac):
    css_wac.account("signin")
    with pytest.raises(BadInput, match="'signin' is taken"):
        await create_account(css_wac.url, **LOGIN, pod_name="signin")
    first = await create_account(css_wac.url.rstrip("/"), **LOGIN, pod_name="my node")
    again = await create_account(css_wac.url, **LOGIN, pod_name="my node")
    assert first.webid == again.webid == css_wac.url + "my-node/profile/card#me"
    assert await controls_own_pod(again)

    second = await create_account(css_wac.url, **LOGIN, pod_name="my-other")
    with pytest.raises(BadInput, match=f"several WebIDs.*{second.webid}"):
        await issue_credentials(css_wac.url, **LOGIN)
    chosen = await issue_credentials(css_wac.url, **LOGIN, webid=second.webid)
    assert chosen.webid == second.webid


@pytest.mark.css
async def test_an_existing_account_gets_credentials_only_with_its_password(css_wac):
    webid, login = css_wac.account("signin").webid, css_wac.login("signin")
    issued = await issue_credentials(css_wac.url, **login)
    assert issued.webid == webid
    assert await controls_own_pod(issued)
    with pytest.raises(Refused, match="does not accept this email address and password"):
        await issue_credentials(css_wac.url, **login | {"password": "wrong"})
    with pytest.raises(Refused, match="another password"):
        await create_account(css_wac.url, **login | {"password": "wrong"}, pod_name="x")


@pytest.mark.css
async def test_the_wrong_address_for_a_real_server_names_the_right_one(css_wac):
    with pytest.raises(BadInput, match=r"write localhost, not 127\.0\.0\.1"):
        await issue_credentials(css_wac.url.replace("localhost", "127.0.0.1"), **LOGIN)
    with pytest.raises(BadInput, match="base URL, not a pod's"):
        await issue_credentials(css_wac.pod("signin"), **LOGIN)


@pytest.mark.parametrize(
    ("host", "login_at", "kind", "cause"),
    [
        ("localhost", None, BadInput, "does not offer Community Solid Server"),
        ("localhost", "localhost", Refused, "registration turned off"),
        ("localhost", "other.localhost", BadInput, "calls itself http://other.localhost"),
        ("127.0.0.1", "127.0.0.1", BadInput, "--baseUrl http://localhost"),
    ],
)
async def test_a_server_that_cannot_make_an_account_says_why(host, login_at, kind, cause):
    def answer(request):
        if request.method == "POST":
            return reply(403)
        login = f"http://{login_at}:{server.port}/.account/login/"
        return reply(body={"controls": {"password": {"login": login}}} if login_at else b"<html>")

    async with serving(answer) as server:
        with pytest.raises(kind, match=cause):
            await create_account(f"http://{host}:{server.port}/", **LOGIN, pod_name="node")
    assert {request.headers["host"] for request in server.requests} == {f"{host}:{server.port}"}
