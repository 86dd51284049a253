"""The commands of docs/operators/network.md, as written, on three machines."""

import json
import os
import re
import shlex
import sys
from concurrent.futures import ThreadPoolExecutor

from overlayd.lab.cluster.seeding import owner_webid, write_agent, write_pods
from overlayd.lab.podhost.config import HostConfig, Server, base_url, write_config
from overlayd.lab.podhost.issuer import credentials_for
from overlayd.solid.identity.credentials import save_credentials
from tests.support.commands import eventually
from tests.support.data import ROOT
from tests.support.namespaces import machines
from tests.support.network import ALICE, doc

SERVERS = {"clinic": 3001, "lab": 3002, "ward": 3003}


def start_solid_server(machine, port):
    """On the machine's own loopback, so that no other node can read its pods."""
    url, secret, pods = base_url(port), os.urandom(32), machine.home / "pods"
    node = write_agent(pods, url, "node")
    documents = [doc(0, "ada", "open", "knee pain"), doc(0, "ada", "shut", "knee scan", [ALICE])]
    write_pods(pods, url, documents, node_webid=node)
    for name, webid in {"connect": node, "index": owner_webid(url + "ada/")}.items():
        save_credentials(machine.home / f"{name}.json", credentials_for(secret, url, webid))
    write_config(machine.home / "host.json", HostConfig(secret, (Server(port, pods),)))
    machine.start(sys.executable, "-m", "overlayd.lab.podhost", "host.json", log="solid.log")


def follow(block, machine, name, invitation=""):
    """Returns what the last command printed."""
    block = re.sub(r"https://pods\.\w+\.example/", base_url(SERVERS[name]), block)
    block = re.sub(r"\blab\b", name, block).replace("INVITATION", invitation)
    for words in filter(None, (shlex.split(line, comments=True) for line in block.splitlines())):
        if words[1] == "run":
            daemon = machine.start(*words, log="node.log")
            wait_for(machine, "node.log", '"running"', daemon)
            continue
        if words[1] in ("connect", "index"):  # The embedded server has no accounts to log in to.
            wait_for(machine, "solid.log", "http://")
            words += ["--credentials", f"{words[1]}.json"]
        done = machine.run(*words)
        assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wait_for(machine, log, text, process=None):
    def logged():
        assert not process or process.poll() is None, (machine.home / log).read_text()
        return text in (machine.home / log).read_text()

    eventually(logged)


def has_caught_up(machine):
    """With both admissions, and with its own Solid server."""
    status = json.loads(machine.run("overlayd", "status", "--json").stdout)
    return status["catalog"]["loaded"] and sum(m["reachable"] for m in status["members"]) == 3


def test_the_documented_commands_join_three_machines_and_search_across_them(tmp_path):
    page = (ROOT / "docs" / "operators/network.md").read_text()
    found, join, index, search = re.findall(r"```sh\n(.*?)```", page, re.DOTALL)[:4]
    with machines(tmp_path, *(f"{name}.example" for name in SERVERS)) as (clinic, lab, ward):
        for machine, port in zip((clinic, lab, ward), SERVERS.values(), strict=True):
            start_solid_server(machine, port)
        first = follow(found, clinic, "clinic").strip()
        second = clinic.run("overlayd", "invite").stdout.strip()
        with ThreadPoolExecutor(2) as pool:
            shown = list(
                pool.map(follow, [join] * 2, (lab, ward), ("lab", "ward"), (first, second))
            )
        assert all("clinic" in status for status in shown)
        follow(index, lab, "lab")
        eventually(lambda: all(map(has_caught_up, (clinic, lab, ward))))

        hit = "http://localhost:3002/ada/open.txt"
        assert hit in follow(search, ward, "ward")
        direct = clinic.run("overlayd", "search", "knee", "--route", "direct", "--json")
        answer = json.loads(direct.stdout)
        assert [(each["url"], each["node"]) for each in answer["hits"]] == [(hit, "lab")]
        assert answer["nodes"]["answered"] == list(SERVERS)
