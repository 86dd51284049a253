"""The node's account on Community Solid Server, from which it gets new client credentials."""

import secrets
from contextlib import suppress
from pathlib import Path
from typing import Literal

import msgspec

from overlayd.errors import BadInput, OverlaydError, Refused
from overlayd.files import read_up_to
from overlayd.node.identity import save_secret
from overlayd.solid.http.client import SolidClient
from overlayd.solid.identity.account import Account
from overlayd.solid.identity.credentials import MAX_FILE_BYTES, Credentials

ACCOUNTS_FILE = "accounts.json"


class SavedAccount(msgspec.Struct, frozen=True):
    server: str
    email: str
    password: str = ""
    """Kept only if the node made it up. A person's password is asked for each time."""
    webid: str = ""
    """Empty until the account has its pod."""

    def __repr__(self) -> str:
        return f"SavedAccount({self.email!r})"

    @classmethod
    def made_up(cls, server: str, webid: str = "") -> "SavedAccount":
        email = f"{secrets.token_hex(8)}@overlayd.invalid"
        return cls(server, email, secrets.token_urlsafe(24), webid)


class _File(msgspec.Struct, frozen=True):
    version: Literal[1]
    accounts: list[SavedAccount]


def saved_accounts(folder: Path) -> list[SavedAccount]:
    """Oldest first. Those of earlier WebIDs stay, since nothing else could open them."""
    path = folder / ACCOUNTS_FILE
    if not path.exists():
        return []
    try:
        data = read_up_to(path, MAX_FILE_BYTES).removeprefix(b"\xef\xbb\xbf")
        return msgspec.json.decode(data, type=_File).accounts
    except (msgspec.DecodeError, RecursionError, UnicodeDecodeError):
        raise BadInput(
            f"{path} is damaged, or was written by a newer release of overlayd. "
            "Restore it from a backup, upgrade, or move it away."
        ) from None


def save_account(folder: Path, account: SavedAccount) -> None:
    key = account.server, account.email
    others = [each for each in saved_accounts(folder) if (each.server, each.email) != key]
    save_secret(folder / ACCOUNTS_FILE, _File(1, [*others, account]))


class ProofNeeded(Refused):
    """The server wants a line in the WebID's profile, and the node could not write it."""

    def __init__(self, triple: str) -> None:
        super().__init__("The node can no longer write to its own profile.")
        self.triple = triple


async def claim_webid(account: Account, webid: str, old: Credentials | None) -> Credentials:
    """Credentials for a WebID that another account made, by proving control of its profile.

    The proof is a triple of the server's choosing. `old` writes it, if those credentials work.
    """
    if (triple := await account.link(webid)) and not (
        old and await _patch(old, webid, f"INSERT DATA {{ {triple} }}")
    ):
        raise ProofNeeded(triple)
    if triple and await account.link(webid):
        raise ProofNeeded(triple)
    credentials = await account.issue(webid)
    if triple:
        with suppress(OverlaydError):  # The server has spent the token, so it can do no harm.
            await _patch(credentials, webid, f"DELETE DATA {{ {triple} }}")
    return credentials


async def _patch(credentials: Credentials, webid: str, update: str) -> bool:
    headers = {"content-type": "application/sparql-update"}
    async with SolidClient(credentials) as client:
        try:
            profile = webid.partition("#")[0]
            return (
                await client.request("PATCH", profile, headers=headers, content=update.encode())
            ).ok
        except Refused:
            return False
