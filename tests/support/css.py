"""Real Community Solid Servers, each started once for the whole test run."""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import pytest
import trio

from overlayd.errors import BadInput
from overlayd.lab.cluster.css import require_css, start_css, stop_css, wait_until_ready
from overlayd.node.setup import free_ports
from overlayd.solid.identity.account import create_account
from overlayd.solid.identity.credentials import Credentials


@dataclass
class Css:
    url: str
    data: Path
    acp: bool
    log: Path
    _accounts: dict[str, Credentials] = field(default_factory=dict)

    def account(self, name: str) -> Credentials:
        """The owner of the pod `name`, made on first use. Every test shares these names."""
        if name not in self._accounts:
            create = partial(create_account, self.url, **self.login(name), pod_name=name)
            # On its own thread, because a Trio test cannot call trio.run.
            with ThreadPoolExecutor(1) as thread:
                self._accounts[name] = thread.submit(trio.run, create).result()
        return self._accounts[name]

    def pod(self, name: str) -> str:
        return self.account(name).webid.removesuffix("profile/card#me")

    def login(self, name: str) -> dict[str, str]:
        return {"email": f"{name}@example.org", "password": f"password of {name}"}


def css_folder() -> Path:
    """Where `node_modules` is. Without it the test is skipped or, in CI, fails."""
    try:
        return require_css()
    except BadInput as error:
        reason = str(error)
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


@contextmanager
def running_css(folder: Path, *, acp=False, subdomains=False):
    css_folder()
    [port] = free_ports(1)
    server = Css(f"http://localhost:{port}/", folder / "data", acp, folder / "css.log")
    process = start_css(server.data, port, acp=acp, subdomains=subdomains, log=server.log)
    try:
        wait_until_ready(process, server.url, log=server.log)
        yield server
    finally:
        stop_css(process)


@pytest.fixture(scope="session")
def css_wac(tmp_path_factory):
    with running_css(tmp_path_factory.mktemp("css-wac")) as server:
        yield server


@pytest.fixture(scope="session")
def css_acp(tmp_path_factory):
    with running_css(tmp_path_factory.mktemp("css-acp"), acp=True) as server:
        yield server
