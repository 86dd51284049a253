"""Starting the scenario's daemons, and making them forget a reader."""

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bench.healthcare import build, rounds
from overlayd import Client
from overlayd.cli.output import progress
from overlayd.lab.cluster import processes
from overlayd.lab.cluster.local import Cluster, ClusterNode, launch
from overlayd.node.config import FILE_NAME, Index
from overlayd.node.setup import write_config

ROUNDS = {name.lower(): f"{rounds.__file__}:{name}" for name in ("Dialled", "Relayed")}
_USUAL = {"catalog_megabytes": Index().catalog_megabytes}


@contextmanager
def running(folder: Path) -> Iterator[Cluster]:
    cluster = Cluster.load(folder)
    for node in cluster.nodes:
        _configure(node, routes=ROUNDS, index=_USUAL)
    with progress() as show:
        cluster = launch(folder, cluster, build.BLUEPRINT, show)
    try:
        yield cluster
    finally:
        processes.stop_all(folder)


def forget_readers(cluster: Cluster) -> None:
    """A change of trust drops tokens, profiles, keys and leases. A lack of room drops shelves."""
    for index, changed in (({"catalog_megabytes": 0}, ["127.0.0.1"]), (_USUAL, [])):
        for node in cluster.nodes:
            _configure(node, index=index, trust={"allow_private": ["loopback", *changed]})
            with Client(node.dir) as client:
                client.request({"op": "reload"})
        with Client(cluster.nodes[0].dir) as client:
            client.search("knee", route="relayed")


def _configure(node: ClusterNode, **changes: dict[str, Any]) -> None:
    sections = tomllib.loads(Path(node.dir, FILE_NAME).read_text())
    for section, keys in changes.items():
        sections.setdefault(section, {}).update(keys)
    write_config(Path(node.dir), {k: v for k, v in sections.items() if isinstance(v, dict)})
