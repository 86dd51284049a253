"""One script of requests, run against the embedded host and against the real server."""

from contextlib import AsyncExitStack

import pytest

from overlayd.lab.cluster.seeding import owner_webid, write_agent, write_pods
from overlayd.lab.data.corpus import Document
from overlayd.solid import rdf
from overlayd.solid.http.client import SolidClient
from tests.support.podhost import pod_host

POD = "like-css"
TEXT = {"content-type": "text/plain"}
TURTLE = {"content-type": "text/turtle"}
RULES = """@prefix acl: <http://www.w3.org/ns/auth/acl#>.
<#a> a acl:Authorization; acl:accessTo <./>; acl:default <./>; {}; acl:mode {}."""

READS = [
    *("", ".acl", "open.txt", "open.txt/", "open.txt.acl", "shared.txt", "absent.txt"),
    *("absent.txt.acl", "sub", "sub/", "sub/a%20b.md", "profile/card", "overlayd-index/"),
    *("overlayd-index/absent", "team/", "team/plan.txt", "team/absent", "drop/", "empty/x.txt"),
]
WRITES = [
    ("PUT", "new/deep/note.txt", TEXT, b"one"),
    ("PUT", "new/deep/note.txt", TEXT, b"two"),
    ("PUT", "new/deep/note.txt", TEXT | {"if-none-match": "*"}, b"three"),
    ("PUT", "new/deep/note.txt", TEXT | {"if-match": '"1-text/plain"'}, b"three"),
    ("PUT", "new/deep", TEXT, b"clash"),
    ("PUT", "new/deep/note.txt/", TURTLE, b""),
    ("PUT", "new/deep/", TURTLE, b""),
    ("PUT", "new/folder/", TURTLE, b""),
    ("PUT", "new/typed", TURTLE, b"<#a> <#b> <#c>."),
    ("PUT", "new/typed", TEXT, b"retyped"),
    ("PUT", "new/odd", {"content-type": "application/x.odd"}, b"odd"),
    ("GET", "new/odd", {}, None),
    ("PUT", "new/typed.acl", TURTLE, b"not Turtle"),
    ("PUT", "open.txt", TEXT, b"edited"),
    ("PUT", "overlayd-index/a/b.cbor", {"content-type": "application/cbor"}, b"\0"),
    ("PUT", "overlayd-index/.acl", TURTLE | {"if-none-match": "*"}, b""),
    ("PUT", "drop/letter.txt", TEXT, b"hello"),
    ("DELETE", "drop/letter.txt", {}, None),
    ("DELETE", "drop/absent", {}, None),
    ("DELETE", "overlayd-index/a/", {}, None),
    ("DELETE", "overlayd-index/a/b.cbor", {"if-match": '"1-application/cbor"'}, None),
    ("DELETE", "overlayd-index/a/b.cbor", {}, None),
    ("DELETE", "overlayd-index/a/b.cbor", {}, None),
    ("DELETE", "overlayd-index/a/", {}, None),
    ("DELETE", "overlayd-index/", {"if-none-match": "*"}, None),
    ("DELETE", "sub/a%20b.md.acl", {}, None),
    ("DELETE", "shared.txt", {}, None),
    ("DELETE", ".acl", {}, None),
    ("DELETE", "", {}, None),
]


def seed(folder, url, issuer):
    node, reader = (write_agent(folder, url, f"{POD}-{n}", issuer=issuer) for n in ("n", "r"))
    rules = {"open.txt": ("public",), "shared.txt": (reader,), "sub/a b.md": ("authenticated",)}
    rules["group.ttl"] = ("public",)
    member = f"<#team> <http://www.w3.org/2006/vcard/ns#hasMember> <{reader}>.".encode()
    documents = [
        Document(0, POD, path, member if path == "group.ttl" else b"text", who)
        for path, who in rules.items()
    ]
    (pod,) = write_pods(folder, url, documents, node_webid=node, issuer=issuer)
    for path, text in {
        "team/.acl": RULES.format(f"acl:agentGroup <{pod}group.ttl#team>", "acl:Read"),
        "team/plan.txt": "plan",
        "drop/.acl": RULES.format("acl:agentClass acl:AuthenticatedAgent", "acl:Write"),
        "empty/.acl": "",
        "empty/x.txt": "x",
    }.items():
        (folder / POD / path).parent.mkdir(exist_ok=True)
        (folder / POD / path).write_text(text)
    return pod, {"anonymous": None, "reader": reader, "node": node, "owner": owner_webid(pod)}


def essence(response, pod):
    if response.status != 200:
        return response.status
    content = response.content
    if response.url.endswith("/"):
        graph = rdf.parse(content, response.url)
        content = {
            child.removeprefix(pod): (
                sorted(graph.objects(child, rdf.TYPE)),
                len(graph.literals(child, "http://purl.org/dc/terms/modified")),
                # This one holds the server's port, whose length may differ.
                child.endswith("group.ttl")
                or graph.literals(child, "http://www.w3.org/ns/posix/stat#size"),
            )
            for child in graph.objects(response.url, "http://www.w3.org/ns/ldp#contains")
        }
    elif response.media_type == rdf.TURTLE:
        content = len(rdf.parse(content, response.url).subjects())
    return (
        response.media_type,
        content,
        response.headers["wac-allow"],
        sorted(response.links("type")),
        [link.removeprefix(pod) for link in response.links("acl")],
    )


async def transcript(folder, url, issuer):
    pod, agents = seed(folder, url, issuer.url)
    seen = {}
    async with AsyncExitStack() as stack:
        clients = {
            name: await stack.enter_async_context(
                SolidClient(webid and issuer.credentials(webid), timeout=60)
            )
            for name, webid in agents.items()
        }
        for step, (method, path, headers, body) in enumerate(
            [("GET", path, {}, None) for path in READS] + WRITES
        ):
            for name, client in clients.items():
                response = await client.request(method, pod + path, headers=headers, content=body)
                seen[step, name, method, path] = essence(response, pod)
    seen["files"] = sorted(str(path.relative_to(folder)) for path in (folder / POD).rglob("*"))
    return seen


@pytest.mark.css
async def test_statuses_headers_listings_and_files_equal_the_real_servers(css_wac, tmp_path):
    async with pod_host(tmp_path, None) as (embedded, issuer):
        real = await transcript(css_wac.data, css_wac.url, issuer)
        ours = await transcript(tmp_path, embedded.url, issuer)
    differences = [f"{key}: {ours[key]} != {real[key]}" for key in real if ours[key] != real[key]]
    assert not differences, "\n".join(differences)
    statuses = {value for value in real.values() if isinstance(value, int)}
    assert statuses == {201, 205, 400, 401, 403, 404, 405, 409, 412}
