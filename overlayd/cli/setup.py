"""`overlayd init`, `invite` and `revoke`."""

import re
import socket
from argparse import Namespace
from functools import partial

import trio

from overlayd.cli.learn import offer_forgetting
from overlayd.cli.output import say
from overlayd.client.blocking import Client
from overlayd.client.folder import node_folder
from overlayd.errors import BadInput
from overlayd.mesh import addresses
from overlayd.mesh.membership import admission
from overlayd.node.config import (
    DEFAULT_HTTP,
    DEFAULT_LISTEN,
    FILE_NAME,
    is_loopback,
    load_config,
    parse_config,
)
from overlayd.node.lock import running_pid
from overlayd.node.setup import config_text, free_ports, is_free, write_config
from overlayd.ranking.analyzer import Analyzer

_FOR_OTHER_MACHINES = f"For other machines, set network.listen or network.advertise in {FILE_NAME}."


def init(options: Namespace) -> None:
    folder = node_folder(options.node)
    if (folder / FILE_NAME).exists():
        raise BadInput(f"There is a node in {folder} already. Name another folder with --node.")
    if options.join and options.analyzer:
        raise BadInput("A network has one analyser, which its founder chose. Leave out --analyzer.")
    if options.data and not options.data.is_dir():
        raise BadInput(f"--data: {options.data} is not a folder.")
    listen = options.listen or DEFAULT_LISTEN
    sections = {
        "network": {"listen": listen, "advertise": options.advertise},
        "solid": {
            "url": options.solid,
            "data": options.data and str(options.data.resolve()),
            "subdomains": options.subdomains or None,
        },
        "http": {"listen": options.http or _http_beside(listen), "url": options.http_url},
    }
    # Checked first, so that a mistake does not use up the invitation.
    server = parse_config(config_text(sections)).server
    name = options.name or _default_name(listen)
    if options.join:
        trio.run(partial(admission.join, folder, options.join, name=name, solid=server))
    else:
        admission.found(
            folder,
            name=name,
            analyzer=Analyzer(options.analyzer or "english").version,
            solid=server,
        )
    write_config(folder, sections)
    print(
        f"Made the node {name} in {folder}, {'in its' if options.join else 'founding a'} network."
    )
    if is_loopback(address := options.advertise or listen):
        say(f"Only this machine can reach it, at {address}. {_FOR_OTHER_MACHINES}")
    flag = f" --node {options.node}" if options.node else ""
    say("Next: " + (f"overlayd connect{flag}, then " if server else "") + f"overlayd run{flag}")


def _http_beside(listen: str) -> str:
    """Several nodes on one machine each get their own HTTP port, as far above as the default's."""
    if listen == DEFAULT_LISTEN:
        return DEFAULT_HTTP
    offset = addresses.split(DEFAULT_HTTP)[1] - addresses.split(DEFAULT_LISTEN)[1]
    port = addresses.split(listen)[1] + offset
    return f"127.0.0.1:{port if port < 32_000 and is_free('127.0.0.1', port) else free_ports(1)[0]}"


def _default_name(listen: str) -> str:
    host = (
        re.sub(r"[^A-Za-z0-9_-]", "", socket.gethostname().split(".")[0]).strip("-_")[:40] or "node"
    )
    return host if listen == DEFAULT_LISTEN else f"{host}-{addresses.split(listen)[1]}"


def invite(options: Namespace) -> None:
    folder = node_folder(options.node)
    network = load_config(folder).network
    address = network.advertise or network.listen
    print(
        admission.invite(
            folder, address=address, lifetime=options.hours * 3600, solid=options.solid
        )
    )
    say("Use it once, while this node runs: overlayd init --join INVITATION")
    if is_loopback(address):
        say(f"It names {address}, so it works on this machine only. {_FOR_OTHER_MACHINES}")


def revoke(options: Namespace) -> None:
    folder = node_folder(options.node)
    load_config(folder)
    if running_pid(folder):
        with Client(folder) as client:
            client.request({"op": "revoke", "name": options.name})
            print(f"Revoked {options.name}.")
            offer_forgetting(client, options.name, forget=options.forget)
    elif options.forget:
        raise BadInput("--forget needs this node to be running. Nobody has been revoked.")
    else:
        admission.revoke_offline(folder, options.name)
        say("This node is not running. The network hears of this when it next runs.")
        print(f"Revoked {options.name}.")


def analyzer(options: Namespace) -> None:
    with Client(options.node) as client:
        change = client.request({"op": "analyzer", "name": options.name})
    if change["analyzer"] == change["previous"]:
        print(f"The network already uses {change['analyzer']}.")
        return
    print(f"The network now uses {change['analyzer']}, in place of {change['previous']}.")
    say("Nodes are indexing their operators' pods again. Other owners must run `overlayd index`.")
    say("Until then those pods' answers are approximate. `overlayd status` counts them.")
