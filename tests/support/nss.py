"""Real Node Solid Servers, bound to loopback."""

import json
import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import httpx
import pytest
import trio

from overlayd.env import Env
from overlayd.lab.cluster.css import stop_css
from overlayd.node.setup import free_ports
from overlayd.solid.http.client import SolidClient
from overlayd.solid.identity.code_flow import CodeFlow
from overlayd.solid.identity.credentials import Login, save_login
from tests.support.commands import eventually

_SERVER = Path("node_modules", "solid-server", "bin", "solid")
# Like Community Solid Server, it binds every address and has no option for that.
_LOOPBACK = resources.files("overlayd.lab.cluster") / "css_loopback.cjs"
# Never asked for: the test reads the redirect itself.
_REDIRECT = "http://127.0.0.1:1/callback"


@dataclass
class Nss:
    url: str
    data: Path
    multiuser: bool
    _registered: set[str] = field(default_factory=set)
    _logins: dict[str, Login] = field(default_factory=dict)

    def login(self, name):
        return {"username": name, "password": f"The password of {name}, 1!"}

    def pod(self, name):
        """The pod of `name`, made on first use. Every test shares these names."""
        if name not in self._registered:
            form = self.login(name) | {"name": name, "email": f"{name}@example.org"}
            reply = httpx.post(self.url + "api/accounts/new", data=form, **_HTTP)
            assert reply.status_code == 302, reply.text
            self._registered.add(name)
        return self.url.replace("//", f"//{name}.") if self.multiuser else self.url

    def webid(self, name):
        return self.pod(name) + "profile/card#me"

    def folder(self, name):
        return self.data / urlsplit(self.pod(name)).hostname if self.multiuser else self.data

    def account(self, name):
        """A login for `name`, got by posting the server's forms with no browser."""
        if name not in self._logins:
            self.pod(name)
            # On its own thread, because a Trio test cannot call trio.run.
            with ThreadPoolExecutor(1) as thread:
                self._logins[name] = thread.submit(trio.run, self._log_in, name).result()
        return self._logins[name]

    async def _log_in(self, name):
        async with SolidClient(timeout=60) as client:
            flow = CodeFlow(client, Env())
            attempt = await flow.begin(await flow.find(self.url), _REDIRECT)
            asked = dict(parse_qsl(urlsplit(attempt.url).query))
            with httpx.Client(base_url=self.url, **_HTTP) as browser:
                browser.post("login/password", data=asked | self.login(name))
                browser.post("sharing", data=asked | {"consent": "true"})
                answer = dict(
                    parse_qsl(urlsplit(browser.get(attempt.url).headers["location"]).query)
                )
            login = await flow.finish(attempt, answer, lambda _: self.data.parent / f"{name}.json")
        save_login(login)
        return login


_HTTP = {"trust_env": False, "timeout": 120}


def nss_folder():
    """Where `node_modules` is. Without it the test is skipped or, in CI, fails."""
    folder = Path(os.environ.get("OVERLAYD_NSS") or Path(__file__).parents[2] / ".cache" / "nss")
    if not (shutil.which("node") and (folder / _SERVER).is_file()):
        reason = "Node Solid Server is not installed. Run tools/install-nss."
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return folder.resolve()


@contextmanager
def running_nss(folder, *, multiuser=True):
    program = nss_folder() / _SERVER
    [port] = free_ports(1)
    server = Nss(f"http://localhost:{port}/", folder / "data", multiuser)
    server.data.mkdir(parents=True)
    # With no mail host and no proxy set, it contacts only the WebIDs and issuers that it is shown.
    settings = {
        "port": port,
        "serverUri": server.url.removesuffix("/"),
        "root": str(server.data),
        "multiuser": multiuser,
    }
    (folder / "config.json").write_text(json.dumps(settings))
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("SOLID_")}
    with (folder / "nss.log").open("wb") as log:
        process = subprocess.Popen(
            ["node", "--require", str(_LOOPBACK), program, "start", "--quiet"],
            cwd=folder,
            # It would otherwise obey rules for 10 s after a test has changed them on disk.
            env=inherited | {"ACL_CACHE_TIME": "1"},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        )

    def is_ready():
        assert process.poll() is None, (folder / "nss.log").read_text()
        # Its last step is to register with its own issuer, once that has made its keys.
        return any(folder.glob(".db/oidc/rp/clients/*"))

    try:
        eventually(is_ready)
        yield server
    finally:
        stop_css(process)


@pytest.fixture(scope="session")
def nss(tmp_path_factory):
    """In multi-user mode, which gives each pod a subdomain."""
    with running_nss(tmp_path_factory.mktemp("nss")) as server:
        yield server
