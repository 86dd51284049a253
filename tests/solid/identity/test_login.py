"""The code flow and its saved login, against an issuer whose every answer the test chooses."""

import base64
import hashlib
import json
import os
import signal
from contextlib import asynccontextmanager
from urllib.parse import parse_qsl, urlsplit

import pytest
import trio

from overlayd.errors import BadInput, OverlaydError, Refused
from overlayd.solid.http.client import SolidClient
from overlayd.solid.identity import refresh
from overlayd.solid.identity.code_flow import CodeFlow, web_address
from overlayd.solid.identity.credentials import load_credentials, save_credentials, save_login
from overlayd.solid.identity.dpop import unverified
from tests.support.scripted import Clock, reply, serving


def encoded(data):
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


def jwt(claims):
    return f"{encoded(b'{}')}.{encoded(json.dumps(claims).encode())}.x"


class Issuer:
    """Replaces the refresh token at each use, and ends the login if it sees an old one again."""

    def __init__(self):
        self.url, self.asked, self.issued, self.ended, self.keys = "", {}, 0, False, []
        self.claims, self.answer, self.listed = {}, {}, None
        self.on_refresh = lambda: None

    def __call__(self, request):
        if request.path == "/.well-known/openid-configuration":
            endpoints = {
                f"{n}_endpoint": self.url + n for n in ("authorization", "token", "registration")
            }
            offers = {
                "grant_types_supported": ["authorization_code", "refresh_token"],
                "authorization_response_iss_parameter_supported": True,
            }
            return reply(body={"issuer": self.url, **endpoints, **offers})
        if request.path == "/ada/profile/card":
            issuer = "<http://www.w3.org/ns/solid/terms#oidcIssuer>"
            return reply(body=f"<#me> {issuer} <{self.listed or self.url}>.".encode())
        if request.path == "/registration":
            return reply(201, body={"client_id": "app"})
        if request.path == "/token":
            self.keys.append(unverified(request.headers["dpop"])[0]["jwk"])
            return self.token(dict(parse_qsl(request.body.decode())))
        if request.path == "/private":
            is_current = request.headers.get("authorization") == f"DPoP access{self.issued}"
            return reply(200 if is_current and not self.ended else 401)
        return reply(404)

    def token(self, form):
        if form["grant_type"] == "refresh_token":
            self.on_refresh()
            self.ended |= form["refresh_token"] != f"refresh{self.issued}"
        else:
            challenge = encoded(hashlib.sha256(form["code_verifier"].encode()).digest())
            self.ended |= (form["code"], challenge) != ("code", self.asked["code_challenge"])
        if self.ended or form["client_id"] != "app" or self.keys[-1] != self.keys[0]:
            return reply(400, body={"error": "invalid_grant"})
        self.issued += 1
        webid = self.url + "ada/profile/card#me"
        claims = {"iss": self.url, "aud": ["app"], "nonce": self.asked["nonce"], "webid": webid}
        tokens = {"access_token": f"access{self.issued}", "refresh_token": f"refresh{self.issued}"}
        rest = {"token_type": "DPoP", "expires_in": 600, "id_token": jwt(claims | self.claims)}
        return reply(body=tokens | rest | self.answer)


class Person:
    def __init__(self, issuer, flow, clock, path):
        self.issuer, self.flow, self.clock, self.path = issuer, flow, clock, path

    async def log_in(self, **changes):
        provider = await self.flow.find(self.issuer.url)
        attempt = await self.flow.begin(provider, "http://127.0.0.1:1/callback")
        asked = self.issuer.asked = dict(parse_qsl(urlsplit(attempt.url).query))
        answer = {"code": "code", "state": asked["state"], "iss": self.issuer.url} | changes
        answer = {name: value for name, value in answer.items() if value is not None}
        save_login(await self.flow.finish(attempt, answer, lambda _: self.path))

    async def command(self, login=None):
        """What a command does: it loads the file, and asks for something private."""
        async with SolidClient(login or load_credentials(self.path), env=self.clock) as client:
            assert (await client.get(self.issuer.url + "private")).status == 200


@asynccontextmanager
async def at_issuer(folder):
    issuer, clock = Issuer(), Clock()
    async with serving(issuer) as server, SolidClient() as client:
        issuer.url = server.url
        yield Person(issuer, CodeFlow(client, clock), clock, folder / "new" / "login.json")


@pytest.fixture
async def ada(tmp_path):
    async with at_issuer(tmp_path) as person:
        yield person


async def test_a_login_is_private_and_is_used_without_the_issuer_while_it_is_fresh(ada):
    await ada.log_in()
    await ada.command()
    assert ada.issuer.issued == 1
    assert [p.stat().st_mode & 0o777 for p in (ada.path, ada.path.parent)] == [0o600, 0o700]
    assert json.loads(ada.path.read_text())["version"] == 2
    shown = repr(load_credentials(ada.path))
    assert not any(secret in shown for secret in ("access1", "refresh1", "'d'"))


@pytest.mark.parametrize("tail", ["", "ada/", "ada/profile/card", "ada/profile/card#me"])
async def test_an_issuer_a_pod_and_a_webid_all_lead_to_the_issuer(ada, tail):
    typed = ada.issuer.url.removeprefix("http://") + tail
    assert (await ada.flow.find(web_address(typed))).issuer == ada.issuer.url


async def test_an_address_that_leads_nowhere_is_explained(ada):
    for address, message in [
        (ada.issuer.url + "bob/", "neither a Solid issuer nor a WebID"),
        (ada.issuer.url + "bob#me", "public profile .* HTTP 404"),
        ("http://pods.example/", "does not use https"),
    ]:
        with pytest.raises(BadInput, match=message):
            await ada.flow.find(address)
    for typed in "", "ada@example.org", "ftp://pods.example/", "two words", "http://[":
        with pytest.raises(BadInput, match="not a web address"):
            web_address(typed)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"state": "other"}, "another sign-in"),
        ({"state": None}, "another sign-in"),
        ({"iss": "https://other.example/"}, "did not come from"),
        ({"iss": None}, "did not come from"),
        ({"error": "access_denied"}, "cancelled"),
        ({"error": "x", "error_description": "\x1b[2Jno"}, r"\( \[2Jno\)"),
        ({"code": None}, "gave no code"),
    ],
)
async def test_a_redirect_that_is_not_this_attempts_success_is_never_redeemed(
    ada, changes, message
):
    with pytest.raises(Refused, match=message):
        await ada.log_in(**changes)
    assert (ada.issuer.keys, ada.path.exists()) == ([], False)


@pytest.mark.parametrize(
    ("part", "value", "message"),
    [
        ("claims", {"nonce": "other"}, "not meant for this sign-in"),
        ("claims", {"aud": "other"}, "not meant for this sign-in"),
        ("claims", {"iss": "https://other.example/"}, "not meant for this sign-in"),
        ("claims", {"webid": "ada"}, "gave no WebID"),
        ("answer", {"id_token": None}, "not meant for this sign-in"),
        ("answer", {"token_type": "Bearer"}, "does not bind tokens"),
        ("listed", "https://other.example/", "does not list"),
    ],
)
async def test_tokens_that_prove_nothing_are_not_saved(ada, part, value, message):
    setattr(ada.issuer, part, value)
    with pytest.raises(Refused, match=message):
        await ada.log_in()
    assert not ada.path.exists()


async def test_commands_that_renew_at_once_spend_each_refresh_token_once(ada, tmp_path):
    await ada.log_in()
    (link := tmp_path / "link.json").symlink_to(ada.path)
    logins = [load_credentials(path) for path in [ada.path, link] * 4]
    for issued in 2, 3, 4:  # They hold what they loaded at first, as a long-running command does.
        ada.clock.time += 600
        async with trio.open_nursery() as nursery:
            for login in logins:
                nursery.start_soon(ada.command, login)
        assert ada.issuer.issued == issued
    assert link.is_symlink()


async def test_a_token_that_a_server_rejects_is_renewed_early(ada):
    await ada.log_in()
    ada.path.write_text(ada.path.read_text().replace("access1", "forgotten"))
    async with SolidClient(load_credentials(ada.path), env=ada.clock) as client:
        await client.sign_in()
        assert (await client.get(ada.issuer.url + "private")).status == 200


async def test_a_command_that_is_cancelled_while_it_renews_still_saves_the_new_token(ada):
    await ada.log_in()
    ada.clock.time += 600
    with trio.CancelScope() as scope:
        ada.issuer.on_refresh = scope.cancel
        await ada.command()
    assert scope.cancelled_caught
    assert load_credentials(ada.path).tokens.refresh == "refresh2"


def test_so_does_one_that_is_interrupted(tmp_path):
    async def main():
        async with at_issuer(tmp_path) as ada:
            await ada.log_in()
            ada.clock.time += 600
            token = trio.lowlevel.current_trio_token()
            ada.issuer.on_refresh = lambda: token.run_sync_soon(signal.raise_signal, signal.SIGINT)
            with pytest.raises((KeyboardInterrupt, BaseExceptionGroup)):
                await ada.command()
            assert load_credentials(ada.path).tokens.refresh == "refresh2"

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        trio.run(main)
    finally:
        signal.signal(signal.SIGINT, before)


async def test_a_full_disk_is_found_before_the_refresh_token_is_spent(ada, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    await ada.log_in()
    ada.clock.time += 600
    with monkeypatch.context() as patch, pytest.raises(OverlaydError, match="No space left"):
        patch.setattr(os, "fsync", fail)
        await ada.command()
    await ada.command()


async def test_a_command_does_not_wait_for_ever_behind_a_suspended_one(ada, monkeypatch):
    monkeypatch.setattr(refresh, "LOCK_SECONDS", 0)
    await ada.log_in()
    ada.clock.time += 600
    async with refresh.locked(ada.path):
        with pytest.raises(OverlaydError, match="Another command has held"):
            await ada.command()


@pytest.mark.parametrize("renews", [True, False])
async def test_a_login_that_has_ended_names_the_command_to_run(ada, renews):
    ada.issuer.answer = {} if renews else {"refresh_token": None}
    await ada.log_in()
    ada.issuer.ended = True
    ada.clock.time += 600
    with pytest.raises(Refused, match=r"expired or was revoked.*overlayd login .*card#me"):
        await ada.command()


async def test_a_login_is_never_copied_and_a_damaged_one_is_explained(ada, tmp_path):
    await ada.log_in()
    with pytest.raises(BadInput, match="cannot be copied"):
        save_credentials(tmp_path / "copy.json", load_credentials(ada.path))
    whole = json.loads(ada.path.read_text())
    keys = [{}, {"d": "x"}, whole["key"] | {"d": "AAAA"}, whole["key"] | {"crv": "P-1"}]
    for damage in [{"tokens": None}, {"token_endpoint": "x"}, *({"key": key} for key in keys)]:
        ada.path.write_text(json.dumps(whole | damage))
        with pytest.raises(BadInput, match="damaged"):
            load_credentials(ada.path)


async def test_a_profile_whose_issuer_differs_in_the_last_slash_is_told_what_to_write(ada):
    ada.issuer.listed = ada.issuer.url.removesuffix("/")
    with pytest.raises(Refused, match=f"last slash.*solid:oidcIssuer to <{ada.issuer.url}>"):
        await ada.log_in()
