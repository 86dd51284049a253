"""`overlayd doctor`."""

from argparse import Namespace

import trio

from overlayd.cli import FAILED
from overlayd.cli.output import printable
from overlayd.client.blocking import Client
from overlayd.client.folder import node_folder
from overlayd.env import Env
from overlayd.errors import Unavailable
from overlayd.findings import Finding
from overlayd.mesh.membership.identity import Membership
from overlayd.node import checks, espresso
from overlayd.node.config import load_config


def run(options: Namespace) -> int:
    folder = node_folder(options.node)
    config, membership = load_config(folder), Membership.load(folder)
    problems = 0

    def show(finding: Finding) -> None:
        nonlocal problems
        problems += finding.verdict == "problem"
        print(printable(f"{finding.verdict:8} {finding.subject:12} {finding.text}"), flush=True)

    async def examine() -> None:
        show(Finding("ok", "node", f"The configuration and keys of {membership.name} load."))
        for finding in checks.check_folder(folder, config):
            show(finding)
        for finding in espresso.check_tables(folder, config):
            show(finding)
        async for finding in checks.check_server(folder, config, Env()):
            show(finding)
        if config.espresso.metaindexes:
            async for finding in espresso.check_metaindexes(folder, config, Env()):
                show(finding)
        try:
            with Client(folder) as client:
                status = client.status()
        except Unavailable:
            show(Finding("warning", "peers", "Not checked. Start the node with `overlayd run`."))
            for finding in checks.check_ports(config):
                show(finding)
        else:
            connected = (folder / config.solid.credentials).exists()
            needs_webid = connected or not config.espresso.metaindexes
            async for finding in checks.check_running(config, status, needs_webid=needs_webid):
                show(finding)
            if config.espresso.metaindexes:
                for finding in espresso.check_pods(folder, config):
                    show(finding)

    trio.run(examine)
    return FAILED if problems else 0
