"""Calling a node's HTTP API as an app would, with every reply checked against openapi.json."""

import base64
import hashlib
import json
import re
from contextlib import asynccontextmanager
from importlib import resources

import httpx
from jsonschema import Draft202012Validator

from overlayd.solid.http.client import SolidClient

SPEC = json.loads(resources.files("overlayd.api").joinpath("openapi.json").read_bytes())


def closed(schema):
    """The schema with no room for other fields, so that an undocumented one is noticed."""
    if isinstance(schema, list):
        return [closed(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    strict = {"additionalProperties": False} if "properties" in schema else {}
    return {key: closed(value) for key, value in schema.items()} | strict


async def conforms(response):
    await response.aread()
    path = re.sub("/v1/search/.+", "/v1/search/{digest}", response.request.url.path)
    operation = SPEC["paths"].get(path, {}).get(response.request.method.lower())
    if operation is None:
        return
    described = operation["responses"][str(response.status_code)]
    if "$ref" in described:
        described = SPEC["components"]["responses"][described["$ref"].rpartition("/")[2]]
    assert all(name in response.headers for name in described.get("headers", ()))
    kind = response.headers["content-type"].partition(";")[0]
    schema = closed(described["content"][kind]["schema"] | {"components": SPEC["components"]})
    value = response.json() if kind == "application/json" else response.text
    Draft202012Validator(schema).validate(value)


def web(net, at=0, verify=False):
    return httpx.AsyncClient(
        base_url=net.cluster.nodes[at].http,
        verify=verify,
        trust_env=False,
        timeout=60,
        event_hooks={"response": [conforms]},
    )


def digest_path(body):
    return "v1/search/" + base64.urlsafe_b64encode(hashlib.sha256(body).digest()).decode()[:43]


class App:
    """A signed-in reader's app, pointed at one entry node."""

    def __init__(self, http, signer, entry):
        self.http, self.signer, self.entry = http, signer, entry

    def body(self, query, **fields):
        return json.dumps({"query": query, "entry": self.entry, **fields}).encode()

    async def signed(self, method, path, body=None):
        headers = await self.signer.auth_headers(method, f"{self.http.base_url}{path}")
        return await self.http.request(method, path, content=body, headers=headers)

    async def search(self, query, **fields):
        body = self.body(query, **fields)
        return await self.signed("POST", digest_path(body), body)


@asynccontextmanager
async def app(net, credentials, at=0, verify=False):
    async with web(net, at, verify) as http, SolidClient(credentials) as signer:
        yield App(http, signer, (await http.get("v1/node")).json()["id"])
