"""What is asked of the network at each step, through every door and at every entry node."""

import base64
import hashlib
import json
import time
import uuid
from pathlib import Path

import httpx
import pytest
from joserfc import jwk, jwt

from tests.support.commands import PATIENCE
from tests.upgrade.corpus import ALICE, BOB

QUERY = "knee cough"
_ANY = {"query": QUERY, "match": "any", "reader": ALICE}
_MODELS = ("lm", "tfidf-cosine", "tfidf-euclidean", "w2v-cosine", "w2v-euclidean", "learned")
EXACT = {
    **{route: _ANY | {"route": route} for route in ("guided", "flood", "direct", "hubs")},
    "anonymous": {"query": QUERY},
    "every hit": _ANY | {"top": None},
    "one server": {"query": "zebra"},
}
SEARCHES = {
    **EXACT,
    **{model: _ANY | {"model": model} for model in _MODELS},
    "select": _ANY | {"route": "select", "servers": 2, "pods": 1},
    "global": _ANY | {"statistics": "global"},
    "global tfidf": _ANY | {"statistics": "global", "model": "tfidf-cosine"},
    "analysed": {"query": "CAFE runs 関節", "reader": BOB},
    "shards": {"query": "code7 code34999", "reader": BOB},
}
STATEMENTS = {
    "ltsolid": [
        "SELECT * FROM LTSOLID WHERE Search_Parameters = ? ORDER BY Document_URL",
        [f"cough,{ALICE}"],
    ],
    "wards": ["SELECT NAME, BEDS, GDB_NODE, GDB_LEAF FROM WARDS_P ORDER BY NAME"],
    "beds": ["SELECT SUM(BEDS) AS BEDS FROM WARDS WHERE NAME LIKE '%east'"],
    "servers": ["SELECT * FROM LTOVERLAYSERVERINFO ORDER BY SRVID"],
    "words": [
        "SELECT * FROM LTOVERLAYKWDWEBIDINFO WHERE KWD = 'knee' AND WEBID = ? ORDER BY SRVID",
        [ALICE],
    ],
}


def answers(network, client):
    """By entry node and question. `client` is the version whose program and commands ask."""
    folders = {node.name: str(node.folder) for node in network.nodes}
    patient = {name: question | {"timeout": PATIENCE} for name, question in SEARCHES.items()}
    given = json.dumps([folders, patient, STATEMENTS])
    found, files = json.loads(client.script(Path(__file__).with_name("program.py"), stdin=given))
    client.assert_owns(files)
    owner = network.nodes[1].owner
    search = ("search", QUERY, "--match", "any", "--timeout", PATIENCE, "--json")
    for node in network.nodes:
        signed_in = client.overlayd(*search, "--credentials", owner, "--via", node.http)
        table = client.overlayd("sql", *STATEMENTS["wards"], "--csv", "--node", node.folder)
        public = httpx.Request("POST", node.http + "v1/search", json=_body())
        found[node.name] |= {
            "search command": _from_json(json.loads(signed_in)),
            "sql command": {"csv": table},
            "public http": _from_json(send(public).json()),
            "signed http": _from_json(send(signed_search(node, owner)).json()),
        }
    return {(node, name): answer for node in found for name, answer in found[node].items()}


def roughly(value):
    """Equal to any value that differs only in the last digits of its scores."""
    if isinstance(value, dict):
        return {key: roughly(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(roughly, value))
    return pytest.approx(value, rel=1e-9) if isinstance(value, float) else value


def send(request):
    with httpx.Client(trust_env=False, timeout=2 * PATIENCE) as http:
        return http.send(request)


def signed_search(node, credentials, **fields):
    """A request signed as docs/http.md says, with none of overlayd's code."""
    account, key = json.loads(credentials.read_text()), jwk.ECKey.generate_key("P-256")

    def proof(url):
        header = {"typ": "dpop+jwt", "alg": "ES256", "jwk": key.as_dict(private=False)}
        claims = {"jti": str(uuid.uuid4()), "htm": "POST", "htu": url, "iat": int(time.time())}
        return jwt.encode(header, claims, key)

    with httpx.Client(trust_env=False, timeout=PATIENCE) as http:
        entry = http.get(node.http + "v1/node").json()["id"]
        issuer = http.get(account["issuer"] + ".well-known/openid-configuration").json()
        token = http.post(
            issuer["token_endpoint"],
            auth=(account["client_id"], account["client_secret"]),
            data={"grant_type": "client_credentials", "scope": "webid"},
            headers={"DPoP": proof(issuer["token_endpoint"])},
        ).json()["access_token"]
    body = json.dumps(_body() | fields | {"entry": entry}).encode()
    digest = base64.urlsafe_b64encode(hashlib.sha256(body).digest()).decode().rstrip("=")
    url = f"{node.http}v1/search/{digest}"
    headers = {"Authorization": f"DPoP {token}", "DPoP": proof(url)}
    return httpx.Request("POST", url, content=body, headers=headers)


def _body():
    return {"query": QUERY, "match": "any", "timeout": PATIENCE}


def _from_json(answer):
    assert "hits" in answer, answer
    fields = "url", "score", "frequency", "node", "title"
    hits = [[hit[field] for field in fields] for hit in answer["hits"]]
    return {"hits": hits, "total": answer["total"], "complete": answer["complete"]}
