"""The JavaScript client as an app gets it: one file, saved from a node and run by Node."""

import json
import shutil
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import trio

from tests.support.network import doc, network
from tests.support.web import web

pytestmark = pytest.mark.skipif(not shutil.which("node"), reason="Node is not on PATH.")

SEARCH = "<http://www.iana.org/assignments/relation/search>"
PRELUDE = """
import { connect, findNodes, SearchError } from "./overlayd.mjs";
const given = JSON.parse(process.argv[1]);
const failure = (pending) => pending.then(
  () => "none", (error) => [error instanceof SearchError ? error.code : error.name, error.message]);
// It signs nothing, and notes where a real session would have sent its token.
const signed = [];
const sessionOf = (webId) =>
  ({ info: { webId }, fetch: (url, init) => (signed.push(url), fetch(url, init)) });
"""


async def run_app(net, folder, script, **given):
    """What the script returns."""
    async with web(net) as http:
        (folder / "overlayd.mjs").write_bytes((await http.get("v1/client.js")).content)
    source = f"{PRELUDE}console.log(JSON.stringify(await (async () => {{ {script} }})()));"
    command = ["node", "--input-type=module", "-e", source, json.dumps(given)]
    with trio.fail_after(120):
        done = await trio.run_process(
            command, cwd=folder, stdin=subprocess.DEVNULL, capture_stdout=True
        )
    return json.loads(done.stdout)


@contextmanager
def site(pages):
    """Serves `pages`, a map from path to text, which may be filled in later."""

    class Pages(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200 if self.path in pages else 404)
            self.end_headers()
            self.wfile.write(pages.get(self.path, "").encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Pages) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


async def test_an_answer_warns_of_all_that_is_not_as_asked_and_errors_name_their_cause(tmp_path):
    documents = [doc(at, "ada", "visit", "knee pain") for at in range(2)]
    async with network(tmp_path, documents) as net:
        home, other = net.cluster.nodes
        script = """
            const node = await connect({ node: given.node.slice(0, -1) });
            return [
              await node.search("knee"),
              await node.search('"knee pain"', { syntax: "web", tpo: 3 }),
              await failure(node.search("-knee", { syntax: "web" })),
              await failure(node.withSession(sessionOf()).search("knee")),
              await failure(node.search("knee", { signal: AbortSignal.abort() })),
              await failure(connect({ node: given.solid })),
              await failure(connect({ node: "pods.example" })),
              await failure(connect({ node: given.node, fetch })),
              await failure(connect({ node: given.node, session: undefined })),
              await failure(connect({ node: given.node, session: fetch })),
            ];"""
        plain, phrase, *errors = await run_app(
            net, tmp_path, script, node=home.http, solid=home.solid
        )
        assert {hit["url"] for hit in plain["hits"]} == set(map(net.url, documents))
        assert (plain["warnings"], plain["approximate"], plain["complete"]) == ([], False, True)
        assert (phrase["approximate"], phrase["note_codes"]) == (True, ["needs_full"])
        assert phrase["warnings"][0] == phrase["notes"][0] and "“tpo”" in phrase["warnings"][1]
        wanted = [
            ("bad_input", "only excludes"),
            ("refused", "DPoP"),
            ("AbortError", "abort"),
            ("malformed", "not the Solid server"),
            ("bad_input", "http or https address"),
            ("bad_input", "{ node, session }"),
            ("bad_input", "{ node, session }"),
            ("bad_input", "{ fetch }"),
        ]
        for (code, message), (its_code, cause) in zip(errors, wanted, strict=True):
            assert code == its_code and cause in message, message

        await net.stop(1)
        script = """return [
            await (await connect({ node: given.up })).search("knee", { route: "flood" }),
            await failure(connect({ node: given.down }))];"""
        partial, error = await run_app(net, tmp_path, script, up=home.http, down=other.http)
        [warning] = partial["warnings"]
        assert not partial["complete"] and warning.startswith("Hits from n1 may be missing: ")
        assert error[0] == "unreachable"


async def test_a_token_goes_only_to_a_node_that_the_app_or_the_readers_own_profile_chose(tmp_path):
    pages = {}
    async with network(tmp_path, [doc(0, "ada", "visit", "knee")]) as net:
        node = net.cluster.nodes[0].http
        with site(pages) as root:
            extends = """<#me> <http://www.w3.org/ns/pim/space#storage> </ada/>;
                <http://www.w3.org/2000/01/rdf-schema#seeAlso> </ada/gone>, </ada-2/more>"""
            planted = f"{SEARCH} <{root}posing/#overlayd-00>"
            pages |= {
                "/ada/card": f"{extends}, </ada/more>.",
                "/ada/more": f"""</ada/card#me> {SEARCH} <{node}#overlayd-1a>, <{node}#overlayd-2b>,
                    <{root}opensearch.xml>, "{root}text/#overlayd". </bob/card#me> {planted}.""",
                "/ada-2/more": f"</ada/card#me> {planted}. </ada/unlinked#me> {planted}.",
                "/ada/unlinked": f"{extends}.",
                "/bob/card": f"<#me> {planted}.",
                "/posing/v1/node": json.dumps({"id": "x", "url": node}),
            }
            script = """
                const webId = (path) => `${given.root}${path}#me`;
                const reader = sessionOf(webId("ada/card"));
                const nodesOf = (path) => findNodes(webId(path));
                const found = [await nodesOf("ada/card"), await nodesOf("bob/card")];
                return [found, (await connect({ session: reader })).url, [...signed], [
                  await failure(connect({ session: reader, webId: webId("bob/card") })),
                  await failure(connect({ session: reader, node: found[1][0] })),
                  await failure(connect({ session: reader, node: undefined })),
                  await failure(connect({ session: sessionOf(webId("ada/unlinked")) })),
                  await failure(connect({ session: sessionOf() })),
                  await failure(findNodes(webId("nobody"))),
                ], signed];"""
            found, own, first, errors, signed = await run_app(net, tmp_path, script, root=root)
    assert (found, own) == ([[node], [root + "posing/"]], node)
    assert set(first) == set(signed) == {root + "ada/gone", root + "ada/more"}
    codes = ["bad_input", "bad_input", "bad_input", "no_node", "bad_input", "no_node"]
    assert [code for code, _ in errors] == codes
    assert f"only at {node}" in errors[1][1]


async def test_a_profile_on_the_web_can_name_neither_this_machine_nor_plain_http(tmp_path):
    links = ["https://ok.example/", "http://plain.example/", "https://localhost/", "javascript:x"]
    profile = f"<#me> {SEARCH} {', '.join(f'<{link}#overlayd-1a>' for link in links)}."
    async with network(tmp_path, [doc(0, "ada", "visit", "knee")]) as net:
        # With fetch replaced, nothing leaves the process.
        script = """
            globalThis.fetch = async (url) => new Response(url.endsWith("v1/node")
              ? JSON.stringify({ id: "x", url: "http://plain.example/" }) : given.profile);
            return [
              await findNodes("https://ada.example/card#me"),
              await failure(findNodes("http://ada.example/card#me")),
              await failure(connect({ node: "http://plain.example/", session: sessionOf() })),
            ];"""
        found, *errors = await run_app(net, tmp_path, script, profile=profile)
    assert found == ["https://ok.example/"]
    assert ["does not use HTTPS" in message for _, message in errors] == [True, True]
