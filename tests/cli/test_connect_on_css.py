"""A node's WebID, from `connect` to its renewal, as processes beside Community Solid Server."""

import json
import re
import secrets
import shutil
import time
from dataclasses import dataclass
from pathlib import Path

import httpx
import pytest
import trio

from overlayd.node.identity import load_identity
from overlayd.node.setup import free_ports
from overlayd.solid.http.client import SolidClient
from overlayd.solid.identity.account import open_account
from overlayd.solid.identity.credentials import save_credentials
from tests.support.commands import Shell, eventually
from tests.support.css import Css

pytestmark = pytest.mark.css


@dataclass
class Site:
    """A node, a pod that its owner indexes, and a pod that the node indexes."""

    css: Css
    shell: Shell
    word: str

    @property
    def owners(self):
        return {"owner": f"a{self.word}", "operator": f"b{self.word}"}

    def write(self, indexer, name):
        owner = self.owners[indexer]
        credentials, url = self.css.account(owner), self.css.pod(owner) + name

        async def put():
            async with SolidClient(credentials) as client:
                assert (await client.put(url, self.word.encode(), "text/plain")).ok

        trio.run(put)
        return url

    def index(self, indexer):
        owner, path = self.owners[indexer], self.shell.home / "owner.json"
        save_credentials(path, self.css.account(owner))
        self.shell.run("index", self.css.pod(owner), "--credentials", path, "--indexer", indexer)

    def found(self, indexer):
        return self.shell.found(self.word, self.css.account(self.owners[indexer]).webid)

    def opt_in(self):
        for indexer in self.owners:
            url = self.write(indexer, "first.txt")
            self.index(indexer)
            assert self.found(indexer) == {url}

    def keeps_indexing(self, name):
        url = self.write("operator", name)
        eventually(lambda: url in (self.found("operator") or ()))

    def saved(self, name):
        path = self.shell.node / name
        assert path.stat().st_mode & 0o777 == 0o600
        return json.loads(path.read_text())

    def revoke(self):
        """As the server's account page does."""
        account, client = (
            self.saved("accounts.json")["accounts"][-1],
            self.saved("credentials.json"),
        )

        async def revoke():
            async with open_account(self.css.url, account["email"], account["password"]) as opened:
                await opened.revoke(client["client_id"])

        trio.run(revoke)
        assert not self.issues_tokens_to(client)

    def issues_tokens_to(self, client):
        form, pair = (
            {"grant_type": "client_credentials"},
            (client["client_id"], client["client_secret"]),
        )
        return httpx.post(self.css.url + ".oidc/token", data=form, auth=pair, timeout=60).is_success

    def get(self, path, **options):
        return httpx.get(self.shell.status()["http"] + path, timeout=60, **options)


@pytest.fixture
def site(css_wac, tmp_path):
    shell = Shell(tmp_path)
    listen, http = (f"127.0.0.1:{port}" for port in free_ports(2))
    solid = "--solid", css_wac.url, "--data", css_wac.data
    shell.run("init", *solid, "--listen", listen, "--http", http)
    site = Site(css_wac, shell, "".join(secrets.choice("bcdfghjkmnpq") for _ in range(12)))
    yield site
    shell.stop()
    for pod in site.owners.values():  # Other tests' nodes read the same data folder.
        shutil.rmtree(css_wac.data / pod / "overlayd-index", ignore_errors=True)


def test_revoked_credentials_are_reported_and_renewed_with_no_owner_doing_anything(site):
    shell = site.shell
    shell.run("connect")
    shell.start()
    site.opt_in()
    first = site.saved("credentials.json")
    site.revoke()
    shell.stop()  # Which ends the token that it holds, as ten minutes would.
    shell.start()
    eventually(lambda: site.get("healthz").text == "credentials refused\n")
    assert re.search("REFUSED.*connect --renew", shell.run("status").stdout)
    assert "connect --renew" in shell.run("doctor", status=1).stdout
    token = (shell.node / "metrics-token").read_text().strip()
    metrics = site.get("metrics", headers={"Authorization": f"Bearer {token}"}).text
    assert "overlayd_credentials_refused 1" in metrics
    assert "credentials are refused" in shell.log.read_text()
    missed = site.write("operator", "missed.txt")
    eventually(lambda: shell.status()["indexer"]["failing"])
    assert site.found("owner") is None

    assert first["webid"] in shell.run("connect", "--renew").stdout
    eventually(lambda: site.get("healthz").text == "ok\n")
    eventually(lambda: missed in (site.found("operator") or ()))
    assert len(site.found("owner")) == 1

    second = site.saved("credentials.json")
    assert site.issues_tokens_to(second)
    assert "still work" not in shell.run("connect", "--renew").stderr
    assert not site.issues_tokens_to(second)
    site.keeps_indexing("last.txt")
    [account] = site.saved("accounts.json")["accounts"]
    for secret in (account["password"], first["client_secret"], second["client_secret"]):
        assert secret not in shell.log.read_text()


def test_a_node_that_kept_no_password_keeps_its_webid_or_is_told_how(site):
    shell, accounts = site.shell, site.shell.node / "accounts.json"
    shell.run("connect")
    shell.start()
    url = site.write("owner", "first.txt")
    site.index("owner")
    webid, pod = site.saved("credentials.json")["webid"], url.removesuffix("first.txt")

    accounts.unlink()  # This leaves the folder as the releases made it.
    renewed = shell.run("connect", "--renew")
    assert webid in renewed.stdout
    assert "still work" in renewed.stderr
    assert "RegistrationToken" not in httpx.get(webid, timeout=60).text

    site.revoke()
    accounts.unlink()
    dead = site.saved("credentials.json")
    told = shell.run("connect", "--renew", status=1)
    assert pod in told.stdout.splitlines()
    assert pod in shell.run("connect", "--self", status=2).stdout.splitlines()
    assert site.saved("credentials.json") == dead

    file, line = re.search(r"add this line to (.*), and run.*\n(.*)", told.stderr).groups()
    Path(file).write_text(Path(file).read_text() + line)
    (shell.node / "credentials.json").unlink()  # As the releases' doctor advised.
    assert webid in shell.run("connect", "--renew").stdout
    assert site.found("owner") == {url}

    assert pod in shell.run("connect", "--new-webid").stdout.splitlines()
    assert site.saved("credentials.json.old")["webid"] == webid
    assert shell.status()["webid"] == site.saved("credentials.json")["webid"] != webid


def test_a_person_s_password_is_asked_for_again_and_never_kept(site):
    shell, email = site.shell, f"{site.word}@example.org"
    webid = shell.run("connect", "--email", email, stdin="open sesame\n").stdout
    first = site.saved("credentials.json")
    assert "sesame" not in str(site.saved("accounts.json"))
    assert "password" in shell.run("connect", "--renew", stdin="wrong\n", status=1).stderr
    assert site.saved("credentials.json") == first
    assert shell.run("connect", "--renew", stdin="open sesame\n").stdout == webid
    assert site.issues_tokens_to(site.saved("credentials.json"))
    assert not site.issues_tokens_to(first)


def test_a_node_serves_its_own_webid_and_changes_its_key_without_a_gap(site):
    shell, path = site.shell, site.shell.node / "credentials.json"
    webid = shell.run("connect", "--self").stdout
    shell.start()
    site.opt_in()
    shell.run("doctor")
    closed = site.css.pod(site.owners["owner"]) + "overlayd-index/"
    old = load_identity(path)
    assert shell.run("connect", "--renew").stdout == webid
    change = site.saved("credentials.json")["keys"][-1]["signs_from"]

    async def read_until(moment, issuer):
        async with SolidClient(issuer, timeout=60) as client:
            seen = {(await client.head(closed)).status}
            while time.time() < moment:
                await trio.sleep(1)
                seen.add((await client.head(closed)).status)
            return seen

    assert trio.run(read_until, change + 2, load_identity(path)) == {200}
    site.keeps_indexing("second.txt")
    assert "refused" not in shell.log.read_text()
    assert len(site.get(".well-known/jwks.json").json()["keys"]) == 1
    eventually(lambda: trio.run(read_until, 0, old) == {401})
