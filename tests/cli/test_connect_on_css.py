"""A node's WebID, from `connect` to its renewal, as processes beside Community Solid Server."""

import secrets
from dataclasses import dataclass

import pytest
import trio

from overlayd.node.setup import free_ports
from overlayd.solid.http.client import SolidClient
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


@pytest.fixture
def site(css_wac, tmp_path):
    shell = Shell(tmp_path)
    listen, http = (f"127.0.0.1:{port}" for port in free_ports(2))
    solid = "--solid", css_wac.url, "--data", css_wac.data
    shell.run("init", *solid, "--listen", listen, "--http", http)
    yield Site(css_wac, shell, "".join(secrets.choice("bcdfghjkmnpq") for _ in range(12)))
    shell.stop()


def test_a_node_that_serves_its_own_webid_needs_no_account(site):
    shell = site.shell
    assert "WebID is http://localhost:" in shell.run("connect", "--self").stdout
    shell.start()
    site.opt_in()
    url = site.write("operator", "second.txt")
    eventually(lambda: url in (site.found("operator") or ()))
    shell.run("doctor")
