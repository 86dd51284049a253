#!/usr/bin/env python3
"""Measure how long a change to a pod takes to show at every node of a local cluster.

Each change is made through the Solid server, as the pod's owner. The time runs from just before
that request until every node gives the new answer, on the guided route and with warm leases.
With --slow, access is taken away while the indexer is busy with documents that are slow to read.
It also gives the time from the server's reply until the hit is gone, if only from a partial answer.
"""

import argparse
import os
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from functools import partial
from pathlib import Path

import trio

from overlayd.client.asynchronous import AsyncClient
from overlayd.errors import OverlaydError
from overlayd.lab.cluster import processes
from overlayd.lab.cluster.local import Blueprint, Cluster, start_cluster
from overlayd.lab.cluster.seeding import owner_webid
from overlayd.lab.data.corpus import Corpus, Document
from overlayd.podindex.indexer.operator import WORKERS
from overlayd.solid.access.grants import Grant, wac_document
from overlayd.solid.access.modes import CONTROL, READ, WRITE
from overlayd.solid.http.client import SolidClient
from overlayd.solid.identity.credentials import save_credentials

READER, OTHER = "https://reader.example/#me", "https://other.example/#me"
# Longer than an owner's sweep, so that a missed notification is measured and not an error.
GIVE_UP_SECONDS = 120
POLL_SECONDS = 0.025
# Lets the last change's work end, so that each is timed from rest.
REST_SECONDS = 1.5
# 10 MB of nested tags, which the HTML parser needs its whole time limit for.
SLOW_PAGE = b"<div>" * 2_000_000
# With the measured pod, these take up every one of the operator's workers.
BUSY_PODS = [f"busy{at}" for at in range(WORKERS - 1)]


async def shown(cluster: Cluster, word: str, total: int, *, complete: bool = True) -> None:
    with trio.move_on_after(GIVE_UP_SECONDS):
        for node in cluster.nodes:
            async with AsyncClient(node.socket) as client:
                while True:
                    answer = await client.search(word, reader=READER, route="guided")
                    if (answer.complete or not complete) and answer.total == total:
                        break
                    await trio.sleep(POLL_SECONDS)
        return
    raise OverlaydError(f"The hits for {word!r} had not come to {total} after {GIVE_UP_SECONDS} s.")


async def measure(cluster: Cluster, pod: str, rounds: int, slow: bool) -> dict[str, list[float]]:
    times: dict[str, list[float]] = defaultdict(list)
    owner, group = Grant(owner_webid(pod), (READ, WRITE, CONTROL)), pod + "group.ttl"

    async def send(url: str, content: bytes | None) -> None:
        kind = {".txt": "text/plain", ".html": "text/html"}.get(Path(url).suffix, "text/turtle")
        reply = await (client.delete(url) if content is None else client.put(url, content, kind))
        reply.raise_for_status("changing the pod")

    async def timed(change: str, url: str, content: bytes | None, word: str, total: int) -> None:
        await shown(cluster, word, 1 - total)
        await trio.sleep(REST_SECONDS)
        await shown(cluster, word, 1 - total)
        started = time.monotonic()
        await send(url, content)
        replied = time.monotonic()
        await shown(cluster, word, total, complete=False)
        gone = time.monotonic()
        await shown(cluster, word, total)
        times[change].append(time.monotonic() - started)
        if slow:
            times[f"{change}: hit gone"].append(gone - replied)

    def members(webid: str) -> bytes:
        return f"<#it> <http://www.w3.org/2006/vcard/ns#hasMember> <{webid}>.".encode()

    async def at_rest() -> None:
        await timed("group gains a member", group, members(READER), "first", 1)
        await timed("new document", note, b"gout", "gout", 1)
        await timed("edited document", note, b"measles", "measles", 1)
        await timed("revoked grant", note + ".acl", wac_document(note, [owner]), "measles", 0)
        await send(note + ".acl", None)
        await timed("deleted document", note, None, "measles", 0)
        await timed("group loses a member", group, members(OTHER), "first", 0)

    async def while_reading() -> None:
        """One slow period holds every round, since no grant could come back before it ends."""
        await send(group, members(READER))
        notes = {f"gout{at}": f"{pod}shared/{at}.txt" for at in range(2 * rounds)}
        for word, url in notes.items():
            await send(url, word.encode())
        for word in ("first", *notes):
            await shown(cluster, word, 1)
        for busy in (f"{cluster.nodes[-1].solid}{name}/" for name in BUSY_PODS):
            async with SolidClient(cluster.credentials(owner_webid(busy))) as theirs:
                reply = await theirs.put(busy + "slow.html", SLOW_PAGE, "text/html")
                reply.raise_for_status("changing another pod")
        await send(pod + "slow.html", SLOW_PAGE)
        await trio.sleep(2 * REST_SECONDS)
        await send(late := pod + "late.txt", b"mumps")
        await send(late + ".acl", wac_document(late, [owner, Grant(READER)]))
        for at, (word, url) in enumerate(notes.items()):
            if at % 2:
                await timed("deleted document", url, None, word, 0)
            else:
                await timed("revoked grant", url + ".acl", wac_document(url, [owner]), word, 0)
        await timed("group loses a member", group, members(OTHER), "first", 0)
        async with AsyncClient(cluster.nodes[-1].socket) as node:
            if (await node.search("mumps", reader=READER)).total:
                raise OverlaydError("The slow document was read before the changes were timed.")
        for url in (pod + "slow.html", late, *list(notes.values())[::2]):
            await send(url, None)

    note = pod + "shared/note.txt"
    async with SolidClient(cluster.credentials(owner.audience)) as client:
        await send(group, members(OTHER))
        await send(group + ".acl", wac_document(group, [owner, Grant("public")]))
        await send(pod + "shared/first.txt", b"first")
        rule = f"<#g> a acl:Authorization; acl:agentGroup <{group}#it>; acl:mode acl:Read;"
        rules = wac_document(pod + "shared/", [owner]) + f"{rule} acl:default <./>.".encode()
        await send(pod + "shared/.acl", rules)
        for part in [while_reading] if slow else [at_rest] * rounds:
            await part()
    return times


def hand_to_owner(folder: Path, cluster: Cluster, pod: str) -> None:
    credentials, log = folder / "owner.json", folder / "logs" / "watch.log"
    save_credentials(credentials, cluster.credentials(owner_webid(pod)))
    flags = ["--credentials", str(credentials), "--via", cluster.nodes[-1].http]
    watcher = processes.spawn(
        folder, "overlayd", ["index", pod, *flags, "--indexer", "owner", "--watch"], log
    )
    while "Watching" not in log.read_text():
        if watcher.poll() is not None:
            raise OverlaydError(log.read_text())
        time.sleep(0.1)


def report(title: str, times: dict[str, list[float]]) -> None:
    print(f"\n{title}; load {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")
    print(f"{'CHANGE':32} {'MEDIAN':>8} {'WORST':>8}")
    for change, seconds in times.items():
        print(f"{change:32} {statistics.median(seconds):6.2f} s {max(seconds):6.2f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solid", choices=("embedded", "css"), default="embedded")
    parser.add_argument("--nodes", type=int, default=4, help="in a line (default: 4)")
    parser.add_argument("--documents", type=int, default=20, help="in each pod (default: 20)")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--slow", action="store_true", help="while slow documents are read")
    options = parser.parse_args()
    if min(options.nodes, options.documents, options.rounds) < 1:
        parser.error("each number must be at least 1")
    documents = tuple(
        Document(server, "ada", f"{at}.txt", f"knee pain visit {at}".encode(), (READER,))
        for server in range(options.nodes)
        for at in range(options.documents)
    )
    if options.slow:
        last = options.nodes - 1
        documents += tuple(Document(last, pod, "a.txt", b"cough", (READER,)) for pod in BUSY_PODS)
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary).resolve() / "cluster"
        blueprint = Blueprint(topology="line", solid=options.solid)
        cluster = start_cluster(folder, Corpus(documents, options.nodes), blueprint)
        try:
            pod = cluster.nodes[-1].solid + "ada/"
            run = partial(trio.run, measure, cluster, pod, options.rounds, options.slow)
            report("The operator's watched folder", run())
            if options.solid == "css":  # The embedded host sends no notifications.
                hand_to_owner(folder, cluster, pod)
                report("The owner's index --watch", run())
        finally:
            processes.stop_all(folder)


if __name__ == "__main__":
    try:
        main()
    except OverlaydError as error:
        sys.exit(str(error))
