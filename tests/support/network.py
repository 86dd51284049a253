"""Whole nodes and their pod host in this process, talking over real loopback sockets."""

from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import trio

from overlayd import AsyncClient
from overlayd.env import Env
from overlayd.lab.cluster.local import Blueprint, build_cluster
from overlayd.lab.cluster.seeding import document_url, owner_webid, write_agent
from overlayd.lab.data.corpus import Corpus, Document, url_path
from overlayd.lab.podhost.config import read_config
from overlayd.lab.podhost.host import serve
from overlayd.node.config import load_config
from overlayd.node.node import Node
from overlayd.solid.access.grants import Grant, wac_document
from overlayd.solid.access.modes import CONTROL, READ, WRITE
from tests.support.oracle import Text
from tests.support.ports import keep_ports

ALICE, BOB = "https://alice.example/#me", "https://bob.example/#me"


def doc(server, pod, name, words, readers=("public",)):
    return Document(server, pod, f"{name}.txt", words.encode(), tuple(readers))


async def until(condition, seconds=30):
    """Poll a function, sync or async, until it gives something true."""
    with trio.fail_after(seconds):
        while True:
            value = condition()
            if value := (await value if hasattr(value, "__await__") else value):
                return value
            await trio.sleep(0.02)


class Network:
    def __init__(self, cluster, documents, nursery, sites):
        self.cluster = cluster
        self.documents = {(d.server, d.pod, d.path): d for d in documents}
        self.sites = sites
        self.nodes = {}
        self._nursery = nursery
        self._running = {}

    def url(self, document):
        return document_url(self.cluster.nodes[document.server].solid, document)

    def path(self, document):
        return Path(self.cluster.nodes[document.server].pods_dir, document.pod, document.path)

    def texts(self, servers=None):
        documents = [d for d in self.documents.values() if servers is None or d.server in servers]
        return [Text(self.url(d), d.content.decode(), d.readers) for d in documents]

    def reader(self, name):
        """Credentials for a new WebID on server 0, at the cluster's issuer."""
        first = self.cluster.nodes[0]
        webid = write_agent(Path(first.pods_dir), first.solid, name, issuer=self.cluster.issuer)
        return self.cluster.credentials(webid)

    def write(self, document):
        """Add or change a document, in a pod that has opted in already.

        Each file changes in one step, so an indexer that is at work never reads half of one.
        """
        node, path = self.cluster.nodes[document.server], self.path(document)
        owner = Grant(owner_webid(node.solid + url_path(document.pod)), (READ, WRITE, CONTROL))
        rules = wac_document(self.url(document), [owner, *map(Grant, document.readers)])
        draft = Path(node.pods_dir).with_name("draft")
        path.parent.mkdir(parents=True, exist_ok=True)
        for target, content in ((f"{path}.acl", rules), (path, document.content)):
            draft.write_bytes(content)
            draft.replace(target)
        self.documents[document.server, document.pod, document.path] = document

    def delete(self, document):
        self.path(document).unlink()
        Path(f"{self.path(document)}.acl").unlink()
        del self.documents[document.server, document.pod, document.path]

    def share(self, document, readers):
        self.write(replace(document, readers=tuple(readers)))

    async def search(self, query, entry=0, **options):
        async with AsyncClient(self.cluster.nodes[entry].socket) as client:
            return await client.search(query, **options)

    async def start(self, at, env=None):
        folder = Path(self.cluster.nodes[at].dir)
        node = self.nodes[at] = Node(folder, load_config(folder), env or Env())
        scope, stopped = self._running[at] = trio.CancelScope(), trio.Event()

        async def run(task_status):
            with scope:
                await node.run(task_status=task_status)
            stopped.set()

        await self._nursery.start(run)
        return node

    async def stop(self, at):
        scope, stopped = self._running.pop(at)
        scope.cancel()
        await stopped.wait()
        keep_ports(self.nodes.pop(at).config)

    async def settle(self):
        """Wait until every node has indexed its pods, and knows the others as they now are."""

        def idle(operator):
            # After a restart the catalog is loaded, and nothing waits until the sweep has begun.
            return operator.statistics().sweeps and not operator.statistics().waiting

        def knows(mesh, other):
            record = mesh.record(other.name)  # It comes a moment after the link opens.
            return (
                record is not None
                and record.epoch == other.epoch
                and sorted(mesh.graph.edges(other.name)) == other.neighbours()
                and (other is mesh or other.name in mesh.graph.parents(mesh.name))
                and not mesh.suspected(other.name)
            )

        def settled():
            nodes = self.nodes.values()
            return all(
                node.catalog.loaded
                and (not node.operator or idle(node.operator))
                and all(knows(node.mesh, other.mesh) for other in nodes)
                for node in nodes
            )

        await until(settled)


@asynccontextmanager
async def network(folder, documents, nodes=None, *, prepare=None, **blueprint):
    """`prepare(cluster)` may change the files before anything starts."""
    nodes = nodes or 1 + max(document.server for document in documents)
    blueprint = Blueprint(**{"analyzer": "plain", **blueprint})
    cluster = build_cluster(folder / "cluster", Corpus(tuple(documents), nodes), blueprint)
    if prepare:
        prepare(cluster)
    failure = None
    async with trio.open_nursery() as nursery:
        _, *sites = await nursery.start(serve, read_config(folder / "cluster" / "podhost.json"))
        running = Network(cluster, documents, nursery, sites)
        try:
            for at in range(nodes):
                await running.start(at)
            await running.settle()
            # Tests count on a first query's lease, however slowly a busy machine builds its filter.
            with patch("overlayd.routing.filters.BUILD_WAIT", 30):
                yield running
        except Exception as error:
            failure = error  # Raised outside the nursery, so that it is not wrapped in a group.
        nursery.cancel_scope.cancel()
    if failure:
        raise failure
