"""docs/espresso/migration.md, followed to the letter, with Derby's own `ij` as ESPRESSO's app."""

import json
import re
import shlex
from contextlib import ExitStack
from string import Template

import trio

from overlayd.node.setup import free_ports
from tests.support.commands import Shell, eventually
from tests.support.data import ROOT
from tests.support.derby import ij, java, rows_in
from tests.support.espresso import Site
from tests.support.network import ALICE, BOB
from tests.support.podhost import pod_host

PAGE = (ROOT / "docs/espresso/migration.md").read_text()
PROPERTIES = r"""GAIAN_NODE_USR=gaiandb
GAIAN_NODE_PWD=as-it-was
LTSOLID_DEF=Search_Parameters VARCHAR(255), Document_URL VARCHAR(255), RELEVANCE VARCHAR(3)
LTSOLID_DS0_VTI=com.ibm.db2j.FileImport
LTSOLID_DS0_ARGS=<GAIAN_WORKSPACE>/results.csv
SOLID_API_URL=http\://localhost\:8080/query
WARDS_DEF=NAME VARCHAR(30), BEDS INTEGER
WARDS_DS0_VTI=com.ibm.db2j.FileImport
WARDS_DS0_ARGS=<GAIAN_WORKSPACE>/wards.csv
WARDS_DS0_C1=COLUMN3
WARDS_DS0_C2=COLUMN1
"""


def blocks(language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)).splitlines()


def follow_the_page(homes, sites, stack):
    """Returns each node's shell and JDBC port."""
    found, join, migrate, run = blocks("sh")
    assert run == "overlayd run"
    shells, ports = [Shell(home) for home in homes], free_ports(9)
    for at, (shell, site) in enumerate(zip(shells, sites, strict=True)):
        shell.home.mkdir()
        properties = shell.home / "gaiandb_config.properties"
        properties.write_text(PROPERTIES)
        (shell.home / "wards.csv").write_text(f"{at + 10},unused,{shell.home.name}\n")
        values = {
            "NAME": shell.home.name,
            "ADDRESS": f"127.0.0.1:{ports[at + 3]}",
            "SOLID_URL": site.url,
            "JDBC_PORT": ports[at],
            "INVITATION": shells[0].run("invite").stdout.strip() if at else "",
        }
        # The port that `init` would choose is not reserved, so another test could take it.
        init = f"{join if at else found} --http 127.0.0.1:{ports[at + 6]}"
        for line in (init, migrate):
            _, *words = shlex.split(Template(line).substitute(values))
            shell.run(*(properties if word == properties.name else word for word in words))
        stack.callback(shell.stop)
        shell.start()
    for shell in shells:
        eventually(lambda s=shell: sum(m["reachable"] for m in s.status()["members"]) == 3)
    return shells, ports[:3]


async def test_ij_runs_espressos_statements_on_three_migrated_nodes(tmp_path):
    java()
    folders = [tmp_path / f"pods-{name}" for name in "abc"]
    for folder in folders:
        folder.mkdir()
    async with pod_host(*folders) as servers:
        a, b, c = sites = [Site(server.folder, server.url) for server in servers]
        a.add("ann", [("ten.txt", "knee " * 10, [ALICE]), ("his.txt", "knee", [BOB])])
        b.add("ben", [("nine.txt", "Knee, " * 9, [ALICE]), ("open.txt", "knee", ["public"])], False)
        c.add("cy", [("his.txt", "knee knee", [BOB])])
        search, servers_of = blocks("sql")
        search = search.replace("'word,webid'", f"'knee,{ALICE}'")
        servers_of = servers_of.replace("'...'", f"'{ALICE}'")

        with ExitStack() as stack:
            homes = [tmp_path / name for name in "abc"]
            shells, ports = await trio.to_thread.run_sync(follow_the_page, homes, sites, stack)
            url = f"jdbc:derby://127.0.0.1:{ports[2]}/gaiandb;user=gaiandb;password=as-it-was"
            output = await ij(url, search, servers_of)
            statements = [
                "SELECT NAME, BEDS FROM WARDS ORDER BY NAME",
                "SELECT srvid, srvpodcount FROM LTOVERLAYSERVERINFO ORDER BY srvid",
            ]
            wards, public_pods = [
                json.loads(
                    (await trio.to_thread.run_sync(shells[0].run, "sql", s, "--json")).stdout
                )
                for s in statements
            ]

    truth = a.rows("knee", ALICE) | b.rows("knee", ALICE) | c.rows("knee", ALICE)
    best_first = sorted(truth, key=truth.get, reverse=True)
    assert [truth[url] for url in best_first] == [10, 9, 1]
    assert rows_in(output)[1:] == [[f"knee,{ALICE}", url, str(truth[url])] for url in best_first]
    listed = re.findall(r"^localhost\S+", output.partition("SRVURL")[2], re.MULTILINE)
    assert sorted(listed) == sorted(site.url.split("/")[2] for site in (a, b)), output
    assert wards["rows"] == [["a", 10], ["b", 11], ["c", 12]]
    assert public_pods["rows"] == [["a", 0], ["b", 1], ["c", 0]]
