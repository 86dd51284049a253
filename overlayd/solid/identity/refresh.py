"""Renewing a saved login, whose file several commands may be using at once.

An issuer may replace the refresh token each time that it is used, and end the whole login if it
sees an old one again. So a command locks the file, reads it again, and spends the token only if no
other command has just done so. Once the request is sent, nothing interrupts saving the answer.
"""

import fcntl
import os
import shlex
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path

import trio

from overlayd.env import Env
from overlayd.errors import OverlaydError, Refused, Unavailable
from overlayd.solid.identity import dpop, oauth
from overlayd.solid.identity.credentials import Login, load_credentials, save_login

# How long the issuer has to answer, and so how long Ctrl-C may have to wait.
ANSWER_SECONDS = 30.0
# Room for two other commands to wait out a slow issuer first.
LOCK_SECONDS = 3 * ANSWER_SECONDS
_POLL_SECONDS = 0.02


async def refreshed(login: Login, rejected: str | None, send: oauth.Send, env: Env) -> Login:
    """The login with a usable access token, which is not the one that a server has `rejected`."""

    def is_usable(one: Login) -> bool:
        until = one.tokens.renew_at if one.tokens.refresh else one.tokens.expires_at
        return one.tokens.access != rejected and env.now() < until

    if is_usable(login):
        return login
    async with locked(login.path):
        saved = load_credentials(login.path)
        if not isinstance(saved, Login) or saved.webid != login.webid:
            raise Refused(f"{login.path} now holds other credentials. Run this command again.")
        if is_usable(saved):
            return saved
        if not saved.tokens.refresh:
            raise _ended(saved, "its issuer does not renew logins")
        save_login(saved)  # If the disk is full, find that out before the token is spent.
        return await _renew_whole(saved, send, env)


@asynccontextmanager
async def locked(path: Path) -> AsyncIterator[None]:
    """Holds a lock on a file beside the login's, since that one is replaced at each save."""
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = os.open(path.with_name(f".{path.name}.lock"), os.O_RDWR | os.O_CREAT, 0o600)
    except OSError as error:
        raise OverlaydError(
            f"Cannot write in {path.parent}: {error.strerror}. A login is rewritten whenever it "
            "is renewed, so keep it in a folder that you may write in."
        ) from None
    try:
        deadline = trio.current_time() + LOCK_SECONDS
        while not _take(lock):
            if trio.current_time() > deadline:
                raise Unavailable(
                    f"Another command has held {path} for {LOCK_SECONDS:g} s. "
                    "If it is suspended, resume or end it."
                )
            await trio.sleep(_POLL_SECONDS)
        yield
    finally:
        os.close(lock)


def _take(lock: int) -> bool:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


async def _renew_whole(login: Login, send: oauth.Send, env: Env) -> Login:
    """In a task of its own, because Ctrl-C reaches the main task through any shield."""
    outcome: Login | OverlaydError = Unavailable(
        f"the issuer did not answer within {ANSWER_SECONDS:g} s"
    )

    async def renew() -> None:
        nonlocal outcome
        with trio.move_on_after(ANSWER_SECONDS, shield=True):
            try:
                outcome = await _renew(login, send, env)
            except OverlaydError as error:
                outcome = error

    async with trio.open_nursery() as nursery:
        nursery.start_soon(renew)
    if isinstance(outcome, OverlaydError):
        raise outcome
    return outcome


async def _renew(login: Login, send: oauth.Send, env: Env) -> Login:
    form = {"grant_type": "refresh_token", "refresh_token": login.tokens.refresh}
    key, asked = dpop.ProofKey(env, login.key), env.now()
    client = login.client_id, login.client_secret
    response = await oauth.request_tokens(send, login.token_endpoint, key, client, form)
    if not response.ok:
        answer = response.json_object()
        if answer.get("error") == "invalid_dpop_proof":
            raise Refused("The issuer rejected our DPoP proof. Check this machine's clock.")
        raise _ended(login, f"its issuer says: {oauth.reason(answer, f'HTTP {response.status}')}")
    tokens = oauth.read_tokens(response, asked)
    # An issuer that sends no new refresh token leaves the old one standing.
    login = replace(login, tokens=replace(tokens, refresh=tokens.refresh or login.tokens.refresh))
    save_login(login)
    return login


def _ended(login: Login, why: str) -> Refused:
    command = shlex.join(["overlayd", "login", login.webid, "--credentials", str(login.path)])
    return Refused(f"Your login has expired or was revoked ({why}). Run `{command}`.")
