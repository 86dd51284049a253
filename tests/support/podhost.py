"""The embedded pod host, in this process and on free ports."""

import os
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

import trio

from overlayd.lab.cluster.seeding import owner_webid, write_agent, write_pods
from overlayd.lab.podhost.config import HostConfig, Server
from overlayd.lab.podhost.controls import Statistics
from overlayd.lab.podhost.host import serve
from overlayd.lab.podhost.issuer import credentials_for
from overlayd.lab.podhost.site import Site
from overlayd.solid.identity.credentials import Credentials


@dataclass(frozen=True)
class PodServer:
    folder: Path | None
    secret: bytes
    site: Site

    @property
    def url(self) -> str:
        return self.site.url

    def credentials(self, webid) -> Credentials:
        """For any WebID whose profile names this server as its issuer."""
        return credentials_for(self.secret, self.url, webid)

    def agent(self, name) -> Credentials:
        """Write the profile of an agent with no pod, such as a node or a reader."""
        return self.credentials(write_agent(self.folder, self.url, name))

    def owner(self, pod_url) -> Credentials:
        return self.credentials(owner_webid(pod_url))

    def seed(self, documents, *, node_webid=None) -> list[str]:
        """Write pods and return their URLs. The node is `agent("node")` unless one is given."""
        node_webid = node_webid or self.agent("node").webid
        return write_pods(self.folder, self.url, documents, node_webid=node_webid)

    def statistics(self) -> Statistics:
        return self.site.controls.statistics()

    def set_faults(self, *faults) -> None:
        """With no arguments, make the server healthy again."""
        self.site.controls.faults = list(faults)


@asynccontextmanager
async def pod_host(*folders, readers=(), secret=None, env=None):
    """Yield a PodServer for each folder, which may be filled later. None is an issuer alone."""
    secret = secret or os.urandom(32)
    config = HostConfig(secret, tuple(Server(0, folder) for folder in folders), tuple(readers))
    failure = None
    async with trio.open_nursery() as nursery:
        sites = await nursery.start(serve, config, env)
        try:
            yield [PodServer(f, secret, site) for f, site in zip(folders, sites, strict=True)]
        except Exception as error:
            # Raised outside the nursery, so that tests see it bare and not in a group.
            failure = error
        nursery.cancel_scope.cancel()
    if failure:
        raise failure
