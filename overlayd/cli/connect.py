"""`overlayd connect`: giving the node a WebID, and renewing what it signs in with."""

import secrets
import time
from argparse import Namespace
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import msgspec
import trio

from overlayd.cli.login import ask
from overlayd.cli.output import count, printable, say
from overlayd.cli.reload import reload_node
from overlayd.client.folder import node_folder
from overlayd.errors import BadInput, OverlaydError, Refused, Unavailable, described
from overlayd.files import write_atomically
from overlayd.mesh.membership.identity import Membership
from overlayd.node.accounts import (
    ACCOUNTS_FILE,
    ProofNeeded,
    SavedAccount,
    claim_webid,
    save_account,
    saved_accounts,
)
from overlayd.node.config import FILE_NAME, load_config
from overlayd.node.identity import (
    NEW_WEBID,
    RESTORE_WEBID,
    NodeCredentials,
    identity_in,
    is_localhost,
    issuer_url,
    save_identity,
)
from overlayd.node.lock import running_pid
from overlayd.node.parts import pods_in
from overlayd.node.sign_in import check_sign_in, sign_in_afresh
from overlayd.solid.http.client import SolidClient
from overlayd.solid.identity.account import create_account, open_account, webids_of_pod
from overlayd.solid.identity.credentials import Credentials, load_credentials
from overlayd.solid.identity.self_issuer import KEY_NOTICE, SelfIssuer
from overlayd.solid.layout import Layout


def run(options: Namespace) -> None:
    if options.self and (options.email or options.pod or options.credentials):
        raise BadInput("--self needs no account. Leave out --email, --pod and --credentials.")
    if options.renew and options.new_webid:
        raise BadInput("--renew keeps the WebID, and --new-webid replaces it. Give one of them.")
    trio.run(_Connect(node_folder(options.node), options).run)


class _Connect:
    """One run of the command. The node's credentials change only once new ones are in hand."""

    def __init__(self, folder: Path, options: Namespace) -> None:
        self._folder, self._options = folder, options
        self._config, membership = load_config(folder), Membership.load(folder)
        if self._config.server is None:
            raise BadInput(
                f"Set solid.url in {folder / FILE_NAME} to the Solid server's address first."
            )
        self._server = self._config.server
        self._path = folder / self._config.solid.credentials
        self._pod: str = options.pod or f"overlayd-{membership.name}-{membership.id[:6]}"
        self._login: tuple[str, str] | None = None  # The email and password that renewed.
        self._old: NodeCredentials | None = None
        try:
            self._old = identity_in(folder, self._config)
        except BadInput:
            if not (options.credentials or options.email or options.renew or options.new_webid):
                raise

    async def run(self) -> None:
        old, new = self._old, await self._obtain()
        if isinstance(new, Credentials):
            new = await _signed_in(new, saved=new == old)
        replaced = old.webid not in ("", new.webid) if old else self._options.new_webid
        if replaced:
            self._list_pods("The WebID changes, so these pods' owners must index again")
        elif self._options.new_webid:
            say("That gives the same WebID as before. One that the node serves follows http.url.")
        elif not old:
            self._list_pods(
                f"The node's earlier credentials are lost. Unless its WebID was {new.webid}, "
                "these pods' owners must index again"
            )
        if self._path.exists() and (replaced or not old):
            write_atomically(Path(f"{self._path}.old"), self._path.read_bytes())
        save_identity(self._path, new)
        print(f"The node's WebID is {new.webid}")
        running = running_pid(self._folder)
        try:
            if running:
                reload_node(self._folder)
        except OverlaydError as error:
            raise OverlaydError(
                "The new credentials are saved, but the running node has not taken them up. "
                f"Run `overlayd reload`, or restart it. {error}"
            ) from None
        finally:  # Nothing else remembers the old ones.
            if self._options.renew:
                await self._retire(new)
        if isinstance(new, SelfIssuer) and not running:
            say(f"Start the node. {self._server} will fetch its profile from {new.issuer}/.")
            return
        try:
            async with SolidClient(new) as client:
                await check_sign_in(client, new, self._server)
        except Unavailable as error:
            say(f"The WebID has not been tried on the server. {described(error)}")

    async def _obtain(self) -> NodeCredentials:
        options, old = self._options, self._old
        if options.renew and isinstance(old, SelfIssuer):
            if options.email or options.pod or options.credentials:
                raise BadInput("This node serves its own WebID, so --renew takes no other option.")
            return old.rotated(time.time())
        if options.self and options.renew:
            raise BadInput("This node has no key of its own to renew. Leave out --self or --renew.")
        if options.self:
            return self._self_issuer()
        if options.renew:
            return await self._renewed(await self._webid_to_renew())
        if options.credentials:
            return load_credentials(options.credentials)
        if old and not (options.email or options.new_webid):
            return old
        # With its credentials lost, the node takes up the WebID that owners have given access.
        if not (options.email or options.pod or options.new_webid) and (
            webid := await self._earlier_webid()
        ):
            return await self._renewed(webid)
        return await self._new_account()

    def _self_issuer(self) -> SelfIssuer:
        new, old = SelfIssuer.create(issuer_url(self._config)), self._old
        if isinstance(old, SelfIssuer) and old.webid == new.webid:
            return old
        if (
            old
            and not self._options.new_webid
            and self._list_pods("With a new WebID, these pods' owners would have to index again")
        ):
            raise BadInput(
                f"The node has a WebID already, and --self would change it to {new.webid}. "
                "Add --new-webid to do that, or keep the WebID with `overlayd connect --renew`."
            )
        if is_localhost(new.issuer) and not is_localhost(self._server):
            say(
                "This WebID works only while the Solid server runs on this machine. If it may not, "
                "set http.url to an https address and run this again before owners opt in."
            )
        return new

    async def _new_account(self) -> Credentials:
        options, pod = self._options, self._pod
        if not (self._old or options.new_webid) and self._list_pods(
            "With a new WebID, these pods' owners would have to index again"
        ):
            raise BadInput(
                f"{self._path} is missing or damaged, and a new account would change the node's "
                f"WebID. {RESTORE_WEBID} To change it all the same, add --new-webid."
            )
        if options.email:
            account = SavedAccount(self._server, options.email)
            password = ask("Password: ", secret=True)
        else:
            unfinished = [each for each in self._accounts() if each.password and not each.webid]
            account = unfinished[-1] if unfinished else SavedAccount.made_up(self._server)
            password = account.password
            save_account(self._folder, account)  # First, or a failure could lose the password.
        if options.new_webid and not options.pod:
            pod += "-" + secrets.token_hex(2)
        credentials = await create_account(
            self._server, email=account.email, password=password, pod_name=pod
        )
        save_account(self._folder, msgspec.structs.replace(account, webid=credentials.webid))
        return credentials

    def _accounts(self) -> list[SavedAccount]:
        return [each for each in saved_accounts(self._folder) if each.server == self._server]

    async def _earlier_webid(self) -> str | None:
        """The WebID that this node had, by its accounts or else by its pod's name."""
        if webids := [each.webid for each in self._accounts() if each.webid]:
            return webids[-1]
        if self._accounts():  # Its first account is unfinished, and may already have the pod.
            return None
        webid = webids_of_pod(self._server, self._pod)[self._config.solid.subdomains]
        with suppress(OverlaydError):
            async with SolidClient() as stranger:
                if (await stranger.head(webid.partition("#")[0], retries=0)).ok:
                    return webid
        return None

    async def _webid_to_renew(self) -> str:
        if webid := (self._old and self._old.webid) or await self._earlier_webid():
            return webid
        raise BadInput(
            f"There is no WebID to renew: {self._path} is missing or damaged. If the node served "
            "its own, `overlayd connect --self` gives it the same one. Or run `overlayd connect`."
        )

    async def _renewed(self, webid: str) -> Credentials:
        if self._options.credentials:
            given = await _signed_in(load_credentials(self._options.credentials))
            if given.webid != webid:
                raise BadInput(
                    f"These credentials are for {given.webid}, and the node's WebID is {webid}. "
                    "To change it, leave out --renew. Owners must then index their pods again."
                )
            return given
        # A password that the node keeps is preferred to one that it must ask for.
        known = sorted(
            (each for each in self._accounts() if each.webid == webid), key=lambda a: not a.password
        )
        if self._options.email or (known and not known[0].password):
            return await self._renewed_by_person(self._options.email or known[0].email, webid)
        # Only a WebID that was made for the node may be linked to an account that the node holds.
        if not known and webid not in webids_of_pod(self._server, self._pod):
            raise self._cannot_renew(webid)
        saved = known[0] if known else SavedAccount.made_up(self._server, webid)
        save_account(self._folder, saved)
        self._login = saved.email, saved.password
        old = self._old if isinstance(self._old, Credentials) else None
        try:
            async with open_account(
                self._server, saved.email, saved.password, make=True
            ) as account:
                if webid in await account.webids():
                    return await account.issue(webid)
                credentials = await claim_webid(account, webid, old)
        except ProofNeeded as error:
            raise self._cannot_renew(webid, error.triple) from None
        except Refused as error:
            say(str(error))
            raise self._cannot_renew(webid) from None
        say(f"The WebID is now linked to a new account. Back up its password, in {ACCOUNTS_FILE}.")
        return credentials

    async def _renewed_by_person(self, email: str, webid: str) -> Credentials:
        password = ask(f"Password of {printable(email)}: ", secret=True)
        async with open_account(self._server, email, password) as account:
            credentials = await account.issue(await account.choose(webid))
        save_account(self._folder, SavedAccount(self._server, email, webid=webid))
        self._login = email, password
        return credentials

    def _cannot_renew(self, webid: str, triple: str | None = None) -> Refused:
        say(f"The node has no working password for the account that holds {webid}")
        say("Earlier releases kept none, nor does --credentials. To keep the WebID:")
        say("- If you know its password, run `overlayd connect --renew --email ADDRESS`.")
        say("- If you can make client credentials for it, give --renew --credentials FILE.")
        if triple:
            say(
                f"- If you can edit the server's files, add this line to {self._profile(webid)}, "
                "and run `overlayd connect --renew` again within 30 minutes:"
            )
            say(f"    {triple}")
        elif webid not in webids_of_pod(self._server, self._pod):
            say("- If you made the WebID with `connect --pod NAME`, give --renew --pod NAME.")
        say(f"Otherwise the node needs a new WebID: run {NEW_WEBID}.")
        if not self._list_pods("These pods' owners would then have to run `overlayd index` again"):
            say("No pod takes part yet, so that would affect no owner.")
        return Refused("The credentials have not been renewed.")

    def _profile(self, webid: str) -> str:
        url, solid = webid.partition("#")[0], self._config.solid
        if solid.data:
            root = self._folder / Path(solid.data).expanduser()
            with suppress(OverlaydError):
                return str(Layout(self._server, root, subdomains=solid.subdomains).path_of(url))
        return f"the file that holds {url}"

    def _list_pods(self, heading: str) -> bool:
        if pods := pods_in(self._folder):
            say(f"{heading} ({count(len(pods), 'pod')}):")
            print("\n".join(map(printable, pods)), flush=True)
        return bool(pods)

    async def _retire(self, new: NodeCredentials) -> None:
        """End the old credentials, now that the node has the new. Says so if they live on."""
        old = self._old
        if isinstance(new, SelfIssuer):
            say(f"Servers get {KEY_NOTICE:g} s to see the new key. It then replaces the old one.")
        if not isinstance(old, Credentials) or old == new:
            return
        with suppress(OverlaydError):
            if self._login:
                async with open_account(self._server, *self._login) as account:
                    await account.revoke(old.client_id)
        try:
            await _signed_in(old)
        except Refused:
            return
        except OverlaydError as error:
            say(
                f"Treat the old credentials, {old.client_id}, as not revoked, and delete them on "
                f"the server's account page. They could not be checked: {described(error)}"
            )
        else:
            say(
                f"The old credentials, {old.client_id}, still work. "
                "Only the account that made them can delete them."
            )


async def _signed_in(credentials: Credentials, *, saved: bool = False) -> Credentials:
    """With the WebID that their issuer gives them."""
    async with SolidClient(credentials) as client:
        await (sign_in_afresh(client) if saved else client.sign_in())
        return replace(credentials, webid=client.webid or "")
