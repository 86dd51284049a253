import pytest

from tests.support.network import doc, network
from tests.support.web import app, digest_path


@pytest.mark.parametrize("repeated", ["authorization", "dpop"])
async def test_a_request_with_two_tokens_or_two_proofs_is_refused(tmp_path, repeated):
    async with (
        network(tmp_path, [doc(0, "ada", "a", "knee")]) as net,
        app(net, net.reader("rita")) as rita,
    ):
        body = rita.body("knee")
        url = f"{rita.http.base_url}{digest_path(body)}"
        headers = list((await rita.signer.auth_headers("POST", url)).items())
        reply = await rita.http.post(url, content=body, headers=[*headers, (repeated, "another")])
        assert (reply.status_code, "more than one" in reply.text) == (401, True)
        assert (await rita.http.post(url, content=body, headers=headers)).status_code == 200
