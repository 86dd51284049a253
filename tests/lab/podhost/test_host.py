import os
import signal
import socket
import subprocess
import sys

import httpx
import pytest
import trio

from overlayd.errors import BadInput
from overlayd.lab.cluster.seeding import owner_webid, write_pods
from overlayd.lab.data.corpus import Document
from overlayd.lab.podhost import host
from overlayd.lab.podhost.config import HostConfig, Server, read_config, write_config
from overlayd.lab.podhost.controls import Fault
from overlayd.lab.podhost.issuer import credentials_for
from overlayd.node.setup import free_ports
from overlayd.solid.http.client import SolidClient
from tests.support.podhost import pod_host

SECRET = b"0123456789abcdef"
DOCUMENTS = [
    Document(0, "ada", "open.txt", b"for all", ("public",)),
    Document(0, "ada", "own.txt", b"for ada", ()),
]


@pytest.fixture
async def server(tmp_path):
    async with pod_host(tmp_path / "pods") as (server,):
        server.seed(DOCUMENTS)
        yield server


@pytest.fixture
async def web(server):
    options = {"trust_env": False, "verify": False, "timeout": 60}
    async with httpx.AsyncClient(base_url=server.url, **options) as client:
        yield client


@pytest.fixture
async def owner(server):
    async with SolidClient(server.owner(server.url + "ada/")) as client:
        yield client


async def connect(server):
    return await trio.open_tcp_stream("127.0.0.1", httpx.URL(server.url).port)


async def raw_status(server, line, headers=""):
    async with await connect(server) as stream:
        authority = server.url.split("/")[2]
        await stream.send_all(f"{line} HTTP/1.1\r\nHost: {authority}\r\n{headers}\r\n".encode())
        return int((await stream.receive_some()).split()[1])


async def test_an_edit_to_an_acl_applies_at_once_even_with_the_same_size_and_time(server, web):
    acl = server.folder / "ada/open.txt.acl"
    assert (await web.get("ada/open.txt")).text == "for all"
    before = acl.stat()
    acl.write_text(acl.read_text().replace("0.1/Agent", "0.1/Other"))
    os.utime(acl, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert (await web.get("ada/open.txt")).status_code == 401


@pytest.mark.parametrize("name", ["later.txt.acl", "later.txt.acl$.ttl"])
async def test_a_new_acl_hides_the_inherited_one_even_if_it_is_broken(server, owner, name):
    (server.folder / "ada/later.txt").write_text("later")
    await trio.sleep(0.15)  # Only a folder at rest has its lack of an ACL remembered.
    assert (await owner.get(server.url + "ada/later.txt")).content == b"later"
    (server.folder / "ada" / name).write_text("not Turtle")
    assert (await owner.get(server.url + "ada/later.txt")).status == 403
    (server.folder / "ada" / name).unlink()
    assert (await owner.get(server.url + "ada/later.txt")).ok


async def test_a_group_on_another_server_counts_while_it_is_public_and_lists_the_reader(tmp_path):
    async with pod_host(tmp_path / "a", tmp_path / "b") as (here, there):
        reader = there.agent("reader")
        member = f"<#g> <http://www.w3.org/2006/vcard/ns#hasMember> <{reader.webid}>.".encode()
        there.seed([Document(1, "bob", "g.ttl", member, ("public",))])
        here.seed([Document(0, "ada", "x.txt", b"x", (f"{there.url}bob/g.ttl#g",))])
        acl = here.folder / "ada/x.txt.acl"
        acl.write_text(acl.read_text().replace(f"agent <{there.url}", f"agentGroup <{there.url}"))
        async with SolidClient(reader) as client:
            statuses = []
            for content in (member, b"", member):
                (there.folder / "bob/g.ttl").write_bytes(content)
                statuses.append((await client.get(here.url + "ada/x.txt")).status)
            (there.folder / "bob/g.ttl.acl").unlink()
            statuses.append((await client.get(here.url + "ada/x.txt")).status)
    assert statuses == [200, 403, 200, 403]


async def test_one_of_many_conditional_writes_wins(server, owner):
    url = server.url + "ada/own.txt"
    tag = (await owner.head(url)).etag
    assert (await owner.get(url, headers={"if-none-match": tag})).status == 304
    outcomes = {}

    async def write(content):
        answer = await owner.put(url, content, "text/plain", headers={"if-match": tag})
        outcomes[content] = answer.status

    async with trio.open_nursery() as nursery:
        for number in range(8):
            nursery.start_soon(write, b"%d" % number * 200_000)
    assert sorted(outcomes.values()) == [205] + [412] * 7
    assert outcomes[(await owner.get(url, headers={"if-none-match": tag})).content] == 205


async def test_a_write_that_is_cut_short_changes_nothing(server, owner):
    signed = await owner.auth_headers("PUT", server.url + "ada/own.txt")
    head = {"Host": server.url.split("/")[2], "Content-Type": "text/plain", "Content-Length": 99}
    lines = "".join(f"{name}: {value}\r\n" for name, value in (head | signed).items())
    async with await connect(server) as stream:
        await stream.send_all(f"PUT /ada/own.txt HTTP/1.1\r\n{lines}\r\npart".encode())
        await stream.send_eof()
        assert (await stream.receive_some()).startswith(b"HTTP/1.1 400")
    assert (server.folder / "ada/own.txt").read_bytes() == b"for ada"


async def test_paths_and_links_do_not_lead_out_of_the_folder(server, tmp_path):
    (tmp_path / "outside.txt").write_text("outside")
    (server.folder / "ada/open.txt").unlink()
    (server.folder / "ada/open.txt").symlink_to(tmp_path / "outside.txt")
    for path in ("/ada/open.txt", "/../outside.txt", "/ada/%2e%2e/x", "/ada/%00", "/%ff", "//x"):
        assert await raw_status(server, f"GET {path}") in (400, 401)
    assert await raw_status(server, "GET /.internal/tempFiles/") == 403


async def test_requests_past_a_limit_are_refused_and_the_server_goes_on(server, web, owner):
    assert await raw_status(server, "not HTTP at all") == 400
    assert await raw_status(server, "GET /", f"X: {'x' * 40_000}\r\n") == 431
    assert (
        await owner.put(server.url + "ada/x.acl", b" " * (2 << 20), "text/turtle")
    ).status == 413
    assert (await web.put("ada/x", content=b" " * (2 << 20))).status_code == 401
    assert (await web.get("ada/open.txt", headers={"host": "other.example"})).status_code == 421
    assert (await web.post("ada/")).status_code == 405
    assert (await web.get("ada/open.txt")).text == "for all"


async def test_a_connection_past_the_limit_is_told_to_wait(tmp_path, monkeypatch):
    monkeypatch.setattr(host, "MAX_CONNECTIONS", 1)
    async with pod_host(None) as (server,), SolidClient() as first:
        assert (await first.get(server.url + ".oidc/jwks")).ok
        assert await raw_status(server, "GET /.oidc/jwks") == 503


async def test_a_page_on_another_origin_may_send_proofs_and_read_the_answer(web):
    origin = {"origin": "http://127.0.0.1:8100"}
    asked = {"access-control-request-headers": "authorization, dpop"}
    preflight = await web.options("ada/own.txt", headers=origin | asked)
    assert preflight.status_code == 204
    assert preflight.headers["access-control-allow-headers"] == "authorization, dpop"
    refused = await web.get("ada/own.txt", headers=origin)
    assert refused.headers["access-control-allow-origin"] == origin["origin"]


async def test_statistics_count_requests_for_resources_alone(server, web, owner):
    await owner.put(server.url + "ada/overlayd-index/x", b"12345", "application/cbor")
    await owner.get(server.url + "ada/overlayd-index/x")
    await web.get("ada/open.txt")
    await web.head("ada/open.txt")
    assert (await web.get(".lab/statistics")).json() == {
        "version": 1,
        "requests": {"PUT": 1, "GET": 2, "HEAD": 1},
        "index_reads": 1,
        "bytes": len("12345" + "for all"),
    }


async def test_faults_need_the_secret_and_strike_only_their_prefix(server, web):
    fault = {"status": 503, "prefix": "/ada/op"}
    key = {"authorization": f"Bearer {server.secret.hex()}"}
    assert (await web.put(".lab/faults", json=fault)).status_code == 401
    assert (await web.put(".lab/faults", json={"status": 200}, headers=key)).status_code == 400
    assert (await web.get("ada/open.txt")).status_code == 200
    await web.put(".lab/faults", json=fault, headers=key)
    assert (await web.get("ada/open.txt")).status_code == 503
    assert (await web.get("ada/profile/card")).status_code == 200
    await web.delete(".lab/faults", headers=key)
    assert (await web.get("ada/open.txt")).status_code == 200


async def test_a_slow_path_holds_up_no_other(server, web):
    server.set_faults(Fault(delay=3600, prefix="/ada/open.txt"))
    with pytest.raises(httpx.ReadTimeout):
        await web.get("ada/open.txt", timeout=0.2)
    assert (await web.get("ada/profile/card")).status_code == 200


def start(tmp_path, *servers):
    write_config(tmp_path / "host.json", HostConfig(SECRET, servers))
    command = [sys.executable, "-m", "overlayd.lab.podhost", str(tmp_path / "host.json")]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


async def test_the_process_stops_on_sigterm_and_tokens_outlive_its_restart(tmp_path):
    [port], proofs = free_ports(1), []
    for _ in range(2):
        with start(tmp_path, Server(port, tmp_path / "pods")) as process:
            try:
                url = process.stdout.readline().strip()
                own = url + "ada/own.txt"
                if not proofs:
                    (pod,) = write_pods(tmp_path / "pods", url, DOCUMENTS, node_webid=url)
                    async with SolidClient(credentials_for(SECRET, url, owner_webid(pod))) as ada:
                        proofs = [await ada.auth_headers("GET", own) for _ in range(2)]
                async with SolidClient() as client:
                    assert (await client.get(own, headers=proofs.pop())).content == b"for ada"
            finally:
                process.send_signal(signal.SIGTERM)
            assert (process.wait(60), process.stderr.read()) == (0, "")
    assert (tmp_path / "host.json").stat().st_mode & 0o777 == 0o600


def test_a_busy_port_is_one_clear_message(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port = holder.getsockname()[1]
        process = start(tmp_path, Server(0), Server(port))
        output, errors = process.communicate(timeout=60)
    assert (process.returncode, output, errors.count("\n")) == (2, "", 1)
    assert f"Port {port} is in use" in errors


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{", "not a pod host's configuration"),
        ('{"version": 2}', "Upgrade"),
        ('{"version": 1, "secret": "00", "servers": [{"port": 1}]}', "secret is short"),
        ('{"version": 1, "secret": "00", "servers": [{"port": 70000}]}', r"servers\[0\].port"),
    ],
)
def test_a_bad_configuration_names_its_cause(tmp_path, text, cause):
    (tmp_path / "host.json").write_text(text)
    with pytest.raises(BadInput, match=cause):
        read_config(tmp_path / "host.json")
