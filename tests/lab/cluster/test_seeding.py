import pytest

from overlayd.errors import BadInput, OverlaydError
from overlayd.lab.cluster.seeding import document_url, owner_webid, write_agent, write_pods
from overlayd.lab.data.corpus import Document
from overlayd.lab.podhost.issuer import credentials_for
from overlayd.solid.http.client import SolidClient
from overlayd.solid.layout import Layout
from tests.support.podhost import pod_host

NODE = "https://node.example/#me"
POD = "seeded pod, é"
AWKWARD = ["50% #1, café.txt", "a%2Fb.txt", "sub dir/what?: <it's>.txt", "膝.md", "bare"]
AWKWARD += ["http%3A%2f%2fa.txt"]


async def check_seeded_pod(folder, url, issuer, acp):
    def agent(name):
        return write_agent(folder, url, f"seeding-{name}", issuer=issuer.url, acp=acp)

    node, reader, stranger = map(agent, ("node", "reader", "stranger"))
    rules = {"open.txt": ("public",), "members.txt": ("authenticated",), "own.txt": ()}
    rules |= dict.fromkeys(AWKWARD, (reader, "https://elsewhere.example/#me"))
    documents = [Document(0, POD, path, path.encode(), who) for path, who in rules.items()]
    (pod,) = write_pods(folder, url, documents, node_webid=node, issuer=issuer.url, acp=acp)
    (folder / POD / "later.txt").write_text("added with no rules")
    owner = owner_webid(pod)
    at = {document.path: document_url(url, document) for document in documents}
    at |= {path: pod + path for path in ("", "later.txt", "overlayd-index/", "profile/card")}

    everyone = {"open.txt", "profile/card"}
    expected = {
        None: everyone,
        stranger: everyone | {"members.txt"},
        reader: everyone | {"members.txt", *AWKWARD},
        node: everyone | {"members.txt", "overlayd-index/"},
        owner: set(at),
    }
    for webid, paths in expected.items():
        credentials = webid and credentials_for(issuer.secret, issuer.url, webid)
        async with SolidClient(credentials, timeout=60) as client:
            answers = {path: await client.get(address) for path, address in at.items()}
            assert {path for path, answer in answers.items() if answer.ok} == paths
            assert all(answers[path].content == path.encode() for path in paths & rules.keys())
            written = await client.put(pod + "overlayd-index/x", b"x", "application/cbor")
            assert written.ok == (webid in (node, owner))


async def test_the_embedded_host_lets_exactly_the_given_readers_read(tmp_path):
    async with pod_host(tmp_path) as (server,):
        await check_seeded_pod(tmp_path, server.url, server, acp=False)


@pytest.mark.css
async def test_community_solid_server_does_too_under_wac(css_wac):
    async with pod_host(None) as (issuer,):
        await check_seeded_pod(css_wac.data, css_wac.url, issuer, acp=False)


@pytest.mark.css
async def test_community_solid_server_does_too_under_acp(css_acp):
    async with pod_host(None) as (issuer,):
        await check_seeded_pod(css_acp.data, css_acp.url, issuer, acp=True)


def test_each_document_has_the_url_that_an_indexer_finds_for_its_file(tmp_path):
    documents = [Document(0, POD, path, b"marked", ()) for path in AWKWARD]
    layout = Layout("http://localhost:1/", tmp_path)
    write_pods(tmp_path, layout.base_url, documents, node_webid=NODE)
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    found = {layout.url_of(path) for path in files if path.read_bytes() == b"marked"}
    assert found == {document_url(layout.base_url, document) for document in documents}
    assert len(found) == len(AWKWARD)


def test_progress_adds_up_to_the_number_of_documents(tmp_path):
    documents = [Document(0, f"p{n % 2}", f"{n}.txt", b"", ()) for n in range(5)]
    steps = []
    pods = write_pods(
        tmp_path, "http://localhost:1", documents, node_webid=NODE, progress=steps.append
    )
    assert pods == ["http://localhost:1/p0/", "http://localhost:1/p1/"]
    assert steps == [3, 2]


@pytest.mark.parametrize(
    "bad",
    [
        Document(0, "..", "x.txt", b"", ()),
        Document(0, "ada", "../x.txt", b"", ()),
        Document(0, "ada", "good.txt.acl", b"", ()),
        Document(0, "ada", "x.txt", b"", ("https://a.example/>, <https://b.example/",)),
        Document(1, "ada", "good.txt", b"", ()),
    ],
)
def test_one_bad_document_means_that_nothing_is_written(tmp_path, bad):
    documents = [Document(0, "ada", "good.txt", b"", ()), bad]
    with pytest.raises(BadInput):
        write_pods(tmp_path / "pods", "http://localhost:1/", documents, node_webid=NODE)
    assert not list(tmp_path.iterdir())


def test_a_folder_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "pods").touch()
    with pytest.raises(OverlaydError, match=r"Cannot write .*pods"):
        write_agent(tmp_path / "pods", "http://localhost:1/", "node")
