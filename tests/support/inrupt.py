"""A mock of the layout that Inrupt documents for Enterprise Solid Server 2 and PodSpaces.

Four hosts: the issuer, WebIDs, storage and access control resources (ACRs). It judges tokens and
policies with code of its own, so that it can be an oracle for ours.
"""

import base64
import hashlib
import json
import time
import uuid
from contextlib import AsyncExitStack, asynccontextmanager
from urllib.parse import urlsplit

import pyoxigraph as ox
from joserfc import jwk, jws

from overlayd.solid.identity.credentials import Credentials
from tests.support.scripted import reply, serving
from tests.support.tokens import Signer, part

ACP, ACL = "http://www.w3.org/ns/solid/acp#", "http://www.w3.org/ns/auth/acl#"
PREFIXES = f"PREFIX acp: <{ACP}>\nPREFIX acl: <{ACL}>\n"
ISSUER = "<http://www.w3.org/ns/solid/terms#oidcIssuer>"
PAGE = 3  # Inrupt documents no paging. It is here so that a whole run meets it.


class Inrupt:
    def __init__(self):
        self.key = Signer()
        self.documents = {}  # By URL: media type and content. A container has neither.
        self.acrs = {}  # By resource: the ACR's URL.
        self.rules = {}  # By the ACR's URL: its Turtle.
        self.owners = {}  # By pod.
        self.unlisted = set()  # Those whose issuer only their extended profile names.
        self._proofs = set()

    def webid(self, name):
        return self.id.url + name

    def credentials(self, name):
        return Credentials("", self.issuer, name, "secret")

    @property
    def issuer(self):
        return self.login.url.removesuffix("/")

    def pod(self, name):
        """Made on first use, with the initial policies and a private extended profile."""
        url = f"{self.storage.url}{uuid.uuid5(uuid.NAMESPACE_URL, name)}/"
        if url not in self.owners:
            self.owners[url] = self.webid(name)
            self._create(url)
            self.rules[self.acrs[url]] = f"""{PREFIXES}
                <> a acp:AccessControlResource; acp:accessControl <#own>;
                    acp:memberAccessControl <#members>.
                <#own> acp:apply <#owner>, <#grants>. <#members> acp:apply <#owner>, <#grants>.
                <#owner> acp:allow acl:Read, acl:Write; acp:allOf [acp:agent <{self.webid(name)}>].
                <#grants> acp:allow acl:Read, acl:Write, acl:Append;
                    acp:allOf [acp:vc <http://www.w3.org/ns/solid/vc#SolidAccessGrant>]."""
            profile = f"<{self.webid(name)}> {ISSUER} <{self.issuer}>."
            self.put(url + "profile", profile.encode(), "text/turtle")
        return url

    def put(self, url, content, kind="text/plain"):
        for above in self._above(url):
            self._create(above)
        self._create(url)
        self.documents[url] = kind, content

    def add_policy(self, url, policy, link="accessControl"):
        control = f"<#{uuid.uuid4()}>"
        self.rules[self.acrs[url]] += f"\n<> acp:{link} {control}. {control} acp:apply [{policy}]."

    def allows(self, agent, mode, url):
        allowed = denied = False
        for resource, link in [(url, "accessControl")] + [
            (above, "memberAccessControl") for above in self._above(url)
        ]:
            if resource in self.acrs:
                values = self._graph(acr := self.acrs[resource])
                for control in values(f"<{acr}>", link):
                    for policy in values(control, "apply"):
                        if _matches(values, policy, agent):
                            allowed |= f"<{ACL}{mode}>" in values(policy, "allow")
                            denied |= f"<{ACL}{mode}>" in values(policy, "deny")
        return allowed and not denied

    def _graph(self, acr):
        quads = list(ox.parse(self.rules[acr], ox.RdfFormat.TURTLE, base_iri=acr))
        return lambda node, name: [
            str(q.object)
            for q in quads
            if (str(q.subject), q.predicate.value) == (node, ACP + name)
        ]

    def _above(self, url):
        ends = range(len(self.storage.url), len(url) - 1)
        return [url[: end + 1] for end in ends if url[end] == "/"]

    def _create(self, url):
        if url not in self.acrs:
            self.documents[url] = None, b""
            self.acrs[url] = self.authorization.url + uuid.uuid4().hex
            self.rules[self.acrs[url]] = f"{PREFIXES} <> a acp:AccessControlResource."

    def _agent(self, request, url):
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        if scheme != "DPoP":
            return None
        proof = request.headers["dpop"]
        key = jwk.import_key(part(proof, 0)["jwk"])
        signed = json.loads(jws.deserialize_compact(proof, key).payload)
        claims = json.loads(jws.deserialize_compact(token, jwk.import_key(self.key.jwk)).payload)
        fresh = signed["jti"] not in self._proofs
        self._proofs.add(signed["jti"])
        found = signed["htm"], signed["htu"], claims["cnf"]["jkt"]
        return (
            claims["webid"] if fresh and found == (request.method, url, key.thumbprint()) else None
        )

    def _login(self, request):
        if request.path == "/jwks":
            return reply(body={"keys": [self.key.jwk | {"kid": "k", "use": "sig"}]})
        if request.path != "/token":
            endpoints = {
                "jwks_uri": self.issuer + "/jwks",
                "token_endpoint": self.issuer + "/token",
            }
            return reply(body={"issuer": self.issuer} | endpoints)
        name = base64.b64decode(request.headers["authorization"].split()[1]).decode().split(":")[0]
        bound = {"jkt": jwk.import_key(part(request.headers["dpop"], 0)["jwk"]).thumbprint()}
        claims = {"iss": self.issuer, "aud": ["solid", name], "azp": name, "cnf": bound}
        claims |= {"webid": self.webid(name), "iat": int(time.time()), "exp": time.time() + 3600}
        token = self.key.jwt({"kid": "k"}, claims)
        return reply(body={"access_token": token, "token_type": "DPoP", "expires_in": 3600})

    def _id(self, request):
        if request.method == "PATCH":
            return reply(405)
        name, _, query = request.path[1:].partition("?")
        if not query:
            return reply(303, location=f"/{name}?lookup")
        pod = self.pod(name)
        profile = f"""<{self.webid(name)}> <http://www.w3.org/ns/pim/space#storage> <{pod}>;
            <http://www.w3.org/2000/01/rdf-schema#seeAlso> <{pod}profile>;
            {"" if name in self.unlisted else f"{ISSUER} <{self.issuer}>"}."""
        return reply(body=profile.encode(), content_type="text/turtle")

    def _authorization(self, request):
        acr = self.authorization.url + request.path[1:]
        [resource] = (url for url, its in self.acrs.items() if its == acr)
        agent, above = self._agent(request, acr), self._above(resource)
        if agent != self.owners[[*above, resource][0]]:
            return reply(403 if agent else 401)
        if request.method == "PUT":
            self.rules[acr] = PREFIXES + request.body.decode()
            return reply(204)
        link = f'<{ACP}AccessControlResource>; rel="type"'
        if "json" in request.headers["accept"]:
            body = {"@context": [self.authorization.url + "v1"], "id": acr}
            return reply(body=body, content_type="application/ld+json", link=link)
        inherited = "".join(
            f"\n<> acp:accessControl {control}."
            for its in map(self.acrs.get, above)
            for control in self._graph(its)(f"<{its}>", "memberAccessControl")
        )
        body = (self.rules[acr] + inherited).encode()
        return reply(body=body, content_type="text/turtle", link=link)

    def _storage(self, request):
        url = self.storage.url + urlsplit(request.path).path[1:]
        agent, reads = self._agent(request, url), request.method in ("GET", "HEAD")
        if not self.allows(agent, "Read" if reads else "Write", url):
            challenge = 'UMA as_uri="https://uma.invalid", ticket="t", Bearer, DPoP'
            return reply(403) if agent else reply(401, www_authenticate=challenge)
        kind, content = self.documents.get(url, (None, None))
        etag = None if content is None else f'"{hashlib.sha256(content).hexdigest()}"'
        if request.method == "PUT":
            clashes = etag and "if-none-match" in request.headers
            if clashes or request.headers.get("if-match", etag) != etag:
                return reply(412)
            self.put(url, request.body, request.headers["content-type"])
            return reply(201)
        if content is None:
            return reply(404)
        members = sorted(one for one in self.documents if self._above(one)[-1:] == [url])
        if request.method == "DELETE":
            if not members:
                del self.documents[url], self.rules[self.acrs.pop(url)]
            return reply(409 if members else 204)
        links = [f'<{self.acrs[url]}>; rel="acl"']
        if url in self.owners:
            links.append('<http://www.w3.org/ns/pim/space#Storage>; rel="type"')
        if url.endswith("/"):
            start = int(urlsplit(request.path).query or 0)
            if members[start + PAGE :]:
                links.append(f'<{url}?{start + PAGE}>; rel="next"')
            lines = (f"<{url}> <http://www.w3.org/ns/ldp#contains> <{one}>." for one in members)
            kind, content = "text/turtle", "".join([*lines][start : start + PAGE]).encode()
        body = b"" if request.method == "HEAD" else content
        return reply(body=body, content_type=kind, etag=etag, link=", ".join(links))


def _matches(values, policy, agent):
    names = {f"<{ACP}PublicAgent>", *((f"<{agent}>", f"<{ACP}AuthenticatedAgent>") * bool(agent))}
    all_of, any_of, none_of = (
        [bool(names & {*values(one, "agent")}) for one in values(policy, link)]
        for link in ("allOf", "anyOf", "noneOf")
    )
    return bool(all_of or any_of) and all(all_of) and any(any_of or [True]) and not any(none_of)


@asynccontextmanager
async def inrupt():
    mock = Inrupt()
    async with AsyncExitStack() as stack:
        for host in ("login", "id", "storage", "authorization"):
            setattr(mock, host, await stack.enter_async_context(serving(getattr(mock, "_" + host))))
        yield mock
