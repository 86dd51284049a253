"""The manual, followed from nothing: a node beside each real kind of server, and an owner on each.

Passwords are typed only into the servers' own pages, in Chromium.
"""

import re
import shlex
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import pytest
import trio

from overlayd.errors import Refused
from overlayd.node.accounts import saved_accounts
from overlayd.node.setup import free_ports
from overlayd.solid.http.client import SolidClient
from overlayd.solid.identity.account import open_account
from overlayd.solid.identity.credentials import load_credentials
from tests.support.browser import Tab, chromium
from tests.support.commands import Shell, eventually
from tests.support.signin import log_in
from tests.support.terminal import at_terminal

pytestmark = pytest.mark.css

APPS = Path(__file__).parents[2] / "docs" / "readers" / "apps.md"


def run(work, *arguments):
    """On another thread, because Playwright has this one's event loop."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(trio.run, work, *arguments).result()


@dataclass
class Site:
    """A server, its node's operator, and one owner with a computer and a browser."""

    server: object
    name: str
    operator: Shell
    computer: Shell
    tab: Tab
    node: str = ""

    @property
    def pod(self):
        return self.server.pod(self.name)

    @property
    def webid(self):
        return self.pod + "profile/card#me"

    def init(self, *flags):
        listen, http = (f"127.0.0.1:{port}" for port in free_ports(2))
        self.node = f"http://{http}/"
        places = "--solid", self.server.url, "--data", self.server.data
        self.operator.run(
            "init", "--name", self.name, *places, "--listen", listen, "--http", http, *flags
        )
        # The servers have private addresses. See "What every member needs".
        with (self.operator.node / "overlayd.toml").open("a") as settings:
            settings.write('\n[trust]\nallow_private = ["loopback"]\n')

    def write(self, path, *readers):
        url = self.pod + path
        rule = f"a :Authorization; :accessTo <{url}>; :mode :Read"
        rules = [f"[] {rule}, :Write, :Control; :agent <{self.webid}>."]
        rules += [f"[] {rule}; :agent <{reader.webid}>." for reader in readers]
        acl = "\n".join(["@prefix : <http://www.w3.org/ns/auth/acl#>.", *rules])
        credentials = self.server.account(self.name)

        async def upload():
            async with SolidClient(credentials, timeout=120) as client:
                assert (await client.put(url, b"Visit\n\nKnee pain after running", "text/plain")).ok
                assert (await client.put(url + ".acl", acl.encode(), "text/turtle")).ok

        run(upload)
        return url

    def app_finds(self):
        """The manual's three lines, in a tab that has a session. None if they give a warning."""
        lines = re.search(r"```js\n(.*?)```", APPS.read_text(), re.S)[1]
        assert len(lines.splitlines()) == 3
        lines = re.sub(r"import (.*) from (.*);", r"const \1 = await import(\2);", lines)
        module = self.tab.page.evaluate("document.querySelector('script[type=module]').src")
        hits, warnings = self.tab.page.evaluate(f"""async () => {{
            const own = new (await import(new URL("session.js", "{module}"))).Session();
            await own.resume();
            const session = {{ fetch: (url, options) => own.fetch(url, options) }};
            {lines.replace("https://search.pods.example/", self.node)}
            return [hits, warnings];
        }}""")
        return None if warnings else {hit["url"] for hit in hits}

    def index_at_terminal(self):
        """With no login yet. The command opens a browser, which here passes on its address."""
        home = self.computer.home
        (home / "browser").write_text(f'#!/bin/sh\necho "$1" > {shlex.quote(str(home))}/opened\n')
        (home / "browser").chmod(0o700)
        environment = self.computer.environment | {"BROWSER": str(home / "browser")}
        command = [sys.executable, "-m", "overlayd", "index", self.pod, "--via", self.node]
        with ThreadPoolExecutor(1) as thread:
            replies = ("Email address", "\n"), ("[y/N]", "y\n")
            screen = thread.submit(at_terminal, command, environment, *replies)
            opened = home / "opened"
            eventually(lambda: screen.done() or (opened.exists() and opened.read_text()))
            assert not screen.done(), screen.result()
            self.tab.page.goto(opened.read_text())
            self.tab.authorize(self.server, self.name)
            self.tab.sees("You can close this tab")
            return screen.result()

    def sign_in_on_page(self, browser, address):
        self.tab = Tab(browser)
        self.tab.open(self.node)
        self.tab.sign_in_at(self.server, self.name, address)


async def revoke_credentials(folder):
    [saved], old = saved_accounts(folder), load_credentials(folder / "credentials.json")
    async with open_account(saved.server, saved.email, saved.password) as account:
        await account.revoke(old.client_id)
    with pytest.raises(Refused):
        async with SolidClient(old) as client:
            await client.sign_in()


def test_owners_on_each_kind_of_server_find_what_the_other_shared(css_wac, nss, tmp_path):
    with ExitStack() as stack:
        browser = stack.enter_context(chromium())

        def site(server, name):
            shells = [Shell(tmp_path / f"{name}-{role}") for role in ("node", "computer")]
            for shell in shells:
                shell.home.mkdir()
                stack.callback(shell.stop)
            return Site(server, name, *shells, Tab(browser))

        ada, ben = site(css_wac, "adaline"), site(nss, "bennet")
        shared = [ada.write("shared.txt", ben), ben.write("shared.txt", ada)]
        adas, bens = {*shared, ada.write("diary.txt")}, {*shared, ben.write("diary.txt")}

        ada.init()
        ada.operator.run("connect")
        ada.operator.start()
        ben.init("--subdomains", "--join", ada.operator.run("invite").stdout.strip())
        ben.operator.run("connect", "--self")
        ben.operator.start()

        login = log_in(ada.computer, ada.tab, css_wac, ada.name, ada.webid)
        ada.computer.run("index", ada.pod, "--via", ada.node, "--indexer", "operator")
        screen = ben.index_at_terminal()
        assert "Indexed" in screen and "password" not in screen.lower()
        eventually(lambda: ada.operator.found("knee") == ben.operator.found("knee") == set())

        for owner, address, expected in (ada, ada.webid, adas), (ben, ben.pod, bens):
            owner.sign_in_on_page(browser, address)
            assert set(owner.tab.search("knee pain")) == expected
            assert owner.app_finds() == expected
        assert "after running" in ben.tab.snippet(ben.pod + "diary.txt").inner_text()
        assert ada.computer.search("knee", "--credentials", login, "--via", ben.node) == adas

        # On the page, Ben hands his indexing to the node, which reads its server's folder.
        ben.tab.page.get_by_role("link", name="My pod").click()
        ben.tab.page.get_by_label("This server").check()
        ben.tab.press("Review changes")
        ben.tab.press("Agree and save")
        ben.tab.sees("Your choices are saved")
        ben.operator.run("doctor")

        run(revoke_credentials, ada.operator.node)
        assert "connect --renew" in ada.operator.run("doctor", status=1).stdout
        for owner in ada, ben:
            owner.operator.run("connect", "--renew")
        # To be found, these must be indexed and written to each pod by its node.
        later = {ada.write("later.txt", ben), ben.write("later.txt", ada)}
        eventually(lambda: ada.app_finds() == adas | later)
        assert ben.app_finds() == bens | later

        ben.tab.press("Withdraw my pod")
        ben.tab.press("Yes, delete the index")
        ben.tab.sees("Your pod is withdrawn")
        assert not (nss.folder(ben.name) / "overlayd-index").exists()
        eventually(lambda: ada.app_finds() == {u for u in adas | later if u.startswith(ada.pod)})
        assert "has no index" in ben.computer.run("withdraw", ben.pod, "--via", ben.node).stdout


def test_doctor_notices_a_folder_or_setting_that_does_not_suit_node_solid_server(nss, tmp_path):
    for data, expected in (tmp_path, "not laid out by Node"), (nss.data, "solid.subdomains"):
        shell = Shell(tmp_path / data.name)
        shell.home.mkdir()
        listen, http = (f"127.0.0.1:{port}" for port in free_ports(2))
        shell.run("init", "--solid", nss.url, "--data", data, "--listen", listen, "--http", http)
        said = shell.run("doctor", status=1).stdout
        assert expected in said and "overlayd connect --self" in said
