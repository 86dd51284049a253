import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import trio

from overlayd.node.config import load_config
from overlayd.node.setup import write_config
from overlayd.solid.http.client import SolidClient
from overlayd.solid.identity.credentials import save_credentials
from tests.support.css import css_folder
from tests.support.data import ROOT
from tests.support.network import BOB, doc, network, until
from tests.support.web import web

MANUAL = ROOT / "docs/readers/apps.md"


async def run(*command, **options):
    with trio.fail_after(180):
        options |= {"stdin": subprocess.DEVNULL, "capture_stdout": True}
        return (await trio.run_process(command, **options)).stdout


@pytest.mark.css
async def test_the_manuals_example_finds_a_readers_hits_with_inrupts_client(css_wac, tmp_path):
    """n0 is beside the real server, which holds the reader's pod and is the reader's issuer."""
    rita, pod = css_wac.account("inrupt"), css_wac.pod("inrupt")
    async with SolidClient(rita) as client:
        text = {"content-type": "text/plain"}
        await client.request("PUT", pod + "diary.txt", headers=text, content=b"knee pain")
    shown = [doc(1, "ada", "visit", "knee pain", [rita.webid]), doc(2, "bea", "ad", "knee pain")]
    shown.append(doc(2, "bea", "members", "knee pain", ["authenticated"]))

    def beside_css(cluster):
        folder = Path(cluster.nodes[0].dir)
        before = load_config(folder)
        sections = {
            "network": {"listen": before.network.listen},
            "http": {"listen": before.http.listen},
            "solid": {"url": css_wac.url},
        }
        write_config(folder, sections)
        save_credentials(folder / "credentials.json", css_wac.account("inrupt-node"))

    documents = [*shown, doc(1, "ada", "other", "knee pain", [BOB])]
    config = {"trust": {"assertions_from": []}}
    async with network(tmp_path, documents, prepare=beside_css, config=config) as net:
        rosters = [node.mesh for node in net.nodes.values()]
        await until(lambda: all(m.roster.members["n0"].solid == css_wac.url for m in rosters))
        save_credentials(file := tmp_path / "rita.json", rita)
        index = ["index", pod, "--credentials", str(file), "--via", net.cluster.nodes[0].http]
        await run(sys.executable, "-m", "overlayd", *index)

        [example] = re.findall(r"```js\n(import { Session .*?)```", MANUAL.read_text(), re.DOTALL)
        (tmp_path / "node_modules").symlink_to(css_folder() / "node_modules")
        async with web(net, 1) as http:
            (tmp_path / "overlayd.mjs").write_bytes((await http.get("v1/client.js")).content)
        environment = os.environ | {
            "NODE_URL": net.cluster.nodes[1].http,
            "ISSUER": rita.issuer,
            "CLIENT_ID": rita.client_id,
            "CLIENT_SECRET": rita.client_secret,
        }
        script = ["node", "--input-type=module", "-e", example]
        answer = json.loads(await run(*script, cwd=tmp_path, env=environment))
        assert answer["complete"], answer["nodes"]
        assert answer["total"] == 4
        assert {hit["url"] for hit in answer["hits"]} == {pod + "diary.txt", *map(net.url, shown)}
        assert (await net.search("knee pain")).total == 1
