from tests.support.network import doc, network
from tests.support.web import app, digest_path, web


async def test_a_restarted_node_refuses_a_used_proof_and_takes_an_unused_one_as_old(tmp_path):
    async with network(tmp_path, [doc(0, "ada", "a", "knee", ["authenticated"])]) as net:
        async with app(net, net.reader("rita")) as rita:
            body = rita.body("knee")
            url = f"{rita.http.base_url}{digest_path(body)}"
            used, unused = [await rita.signer.auth_headers("POST", url) for _ in range(2)]
            assert (await rita.http.post(url, content=body, headers=used)).json()["total"] == 1
        await net.stop(0)
        await net.start(0)
        await net.settle()
        async with web(net) as http:
            replayed = await http.post(url, content=body, headers=used)
            assert (replayed.status_code, "used before" in replayed.text) == (401, True)
            assert (await http.post(url, content=body, headers=unused)).json()["total"] == 1
