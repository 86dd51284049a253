"""The same tokens, proofs and profiles, given to a real Community Solid Server and to us."""

import json
import os
import random
import subprocess
import time
import uuid
from pathlib import Path

import httpx
import pytest

from overlayd.errors import Malformed, Refused
from overlayd.solid.http.client import SolidClient
from overlayd.solid.http.response import Headers, Response
from overlayd.solid.identity.discovery import listed_issuers
from overlayd.solid.identity.verify import Policy, Verifier, identity_headers
from tests.support.css import css_folder
from tests.support.scripted import Clock, reply, serving
from tests.support.tokens import Signer

pytestmark = pytest.mark.css

PROFILES = int(os.environ.get("OVERLAYD_RANDOM_PROFILES", 4000))
LISTS = "<http://www.w3.org/ns/solid/terms#oidcIssuer>"
PLAIN = f"<#me> {LISTS} <ISSUER/>"
RSA, EDWARDS = Signer("RS256"), Signer("EdDSA")

# Times are relative to now. Each limit is tried 10 s inside and outside.
ACCEPTED = {
    "plain": {},
    "RSA issuer": {"issuer": RSA},
    "several audiences": {"token": {"aud": ["app", "solid"]}},
    "no client id": {"token": {"client_id": None}},
    "just expired": {"token": {"iat": -700, "exp": -110}},
    "token from a fast clock": {"token": {"iat": 110, "nbf": 110}},
    "token a day old": {"token": {"iat": -86_510, "exp": 1_000_000}},
    "old proof": {"proof": {"iat": -230}},
    "proof from a fast clock": {"proof": {"iat": 110}},
    "proof just past its own expiry": {"proof": {"exp": -110}},
    "issuer as a string": {"profile": f'<#me> {LISTS} "ISSUER/".'},
    "two fragments": {"profile": f"{PLAIN}; <chat> <https://matrix.to/#/#a:b>."},
    "brackets and a lone percent": {"profile": f"{PLAIN}; <blog> <x?tag[]=a>, <100%>."},
    "a language by its name": {"profile": f'{PLAIN}; <name> "x"@portuguese.'},
    "a base with no path": {"profile": f"{PLAIN}. @base <https://ada.test>. <#a> a <#b>."},
    "a needless escape": {"profile": f'{PLAIN}; <name> "a\\/b".'},
}
REFUSED = {
    "expired": {"token": {"iat": -700, "exp": -130}},
    "no iat": {"token": {"iat": None}},
    "no exp": {"token": {"exp": None}},
    "token from the future": {"token": {"iat": 130}},
    "token not valid yet": {"token": {"nbf": 130}},
    "token over a day old": {"token": {"iat": -86_530, "exp": 1_000_000}},
    "another audience": {"token": {"aud": "app"}},
    "no WebID": {"token": {"webid": None}},
    "unbound, with a proof": {"token": {"cnf": None}},
    "bound to another key": {"token": {"cnf": {"jkt": RSA.thumbprint}}},
    "bound, with no proof": {"scheme": "Bearer", "proof": None},
    "too old a proof": {"proof": {"iat": -250}},
    "proof from the future": {"proof": {"iat": 130}},
    "proof with no iat": {"proof": {"iat": None}},
    "proof past its own expiry": {"proof": {"exp": -130}},
    "proof not valid yet": {"proof": {"nbf": 130}},
    "another method": {"proof": {"htm": "PUT"}},
    "another token": {"proof": {"ath": "AA"}},
    "profile lacks the slash": {"profile": f"<#me> {LISTS} <ISSUER>."},
    "token lacks the slash": {"token": {"iss": "ISSUER"}},
    "somebody else's issuer": {"profile": f"<#you> {LISTS} <ISSUER/>."},
    "a space in a link": {"profile": f"{PLAIN}; <blog> <a b>."},
    "a line break in a name": {"profile": f'{PLAIN}; <name> "a\nb".'},
}
# docs/security.md gives the reason for each difference.
ONLY_CSS = {
    "unbound bearer token": {"scheme": "Bearer", "token": {"cnf": None}, "proof": None},
    "configuration of another issuer": {"configuration": {"issuer": "https://other.test/"}},
    "profile sent as an error": {"status": 404},
    "quoted triples": {"profile": f"{PLAIN}. << <a> <b> <c> >> <d> <e>."},
}
ONLY_US = {
    "bound, labelled Bearer": {"scheme": "Bearer"},
    "Ed25519": {"app": EDWARDS},
    "no key id": {"header": {"kid": None}},
    "JSON-LD profile": {
        "profile": json.dumps({"@id": "#me", LISTS[1:-1]: {"@id": "ISSUER/"}}),
        "type": "application/ld+json",
    },
    "another spelling of the URL": {"respell": str.upper},
}
CASES = ACCEPTED | REFUSED | ONLY_CSS | ONLY_US


class Provider:
    """An issuer and a profile for each case, so that no cache carries a verdict over."""

    def __init__(self):
        self.key, self.app, self.cases = Signer(), Signer(), []

    def __call__(self, request):
        _, number, name = request.path.split("/", 2)
        case, base = self.cases[int(number)], f"http://{request.headers['host']}/{number}"
        if name == "card":
            profile = case.get("profile", PLAIN + ".").replace("ISSUER", base).encode()
            kind = case.get("type", "text/turtle")
            return reply(case.get("status", 200), profile, content_type=kind)
        if name == "keys":
            return reply(body={"keys": [case.get("issuer", self.key).jwk | {"kid": "k"}]})
        usual = {"issuer": base + "/", "jwks_uri": base + "/keys"}
        return reply(body=usual | case.get("configuration", {}))

    def headers(self, case, origin, url, now):
        base, app = f"{origin}/{len(self.cases)}", case.get("app", self.app)
        self.cases.append(case)

        def filled(claims):
            times = {k: now + v for k, v in claims.items() if type(v) is int}
            return claims | times | ({"iss": base} if claims.get("iss") == "ISSUER" else {})

        claims = {"iss": base + "/", "webid": base + "/card#me", "aud": "solid", "client_id": "a"}
        claims |= {"iat": 0, "exp": 600, "cnf": {"jkt": app.thumbprint}} | case.get("token", {})
        token = case.get("issuer", self.key).jwt(
            {"kid": "k"} | case.get("header", {}), filled(claims)
        )
        headers = {"authorization": f"{case.get('scheme', 'DPoP')} {token}"}
        if (changes := case.get("proof", {})) is not None:
            htu = url.replace("localhost", case.get("respell", str)("localhost"))
            claims = {"jti": str(uuid.uuid4()), "htm": "GET", "htu": htu, "iat": 0} | changes
            headers["dpop"] = app.jwt({"typ": "dpop+jwt", "jwk": app.jwk}, filled(claims))
        return headers


async def test_our_verdicts_are_those_of_css_but_for_the_stated_differences(css_wac):
    url, provider, verdicts = css_wac.pod("signin") + "private", Provider(), {}

    async def ours(headers, now):
        verifier = Verifier(Policy(allow_private=("loopback",)), Clock(now))
        try:
            signed = identity_headers(headers["authorization"], headers.get("dpop"))
            return bool(await verifier.verify(*signed, method="GET", url=url))
        except Refused:
            return False

    async with serving(provider) as server, httpx.AsyncClient(trust_env=False) as http:
        for name, case in CASES.items():
            while name not in verdicts:
                now = int(time.time())
                headers = provider.headers(case, f"http://localhost:{server.port}", url, now)
                # It forbids a known stranger, and asks anybody else to sign in.
                status = (await http.get(url, headers=headers, timeout=120)).status_code
                if time.time() - now < 9:  # Or else the machine stalled across a limit.
                    verdicts[name] = {403: True, 401: False}[status], await ours(headers, now)
    assert verdicts == {
        name: (name in ACCEPTED | ONLY_CSS, name in ACCEPTED | ONLY_US) for name in CASES
    }


async def test_css_accepts_our_proofs_for_a_path_with_a_colon_and_an_at_sign(css_wac):
    url = css_wac.pod("signin") + "12:00@home"
    async with SolidClient(css_wac.account("signin")) as owner:
        assert (await owner.put(url, b"noon", "text/plain")).ok
        assert (await owner.get(url)).attempts == 1
        async with httpx.AsyncClient(trust_env=False) as http:
            assert (await http.get(url, headers=await owner.auth_headers("GET", url))).is_success
        assert (await owner.delete(url)).ok


BASE = "https://ada.test/profile/card"
START = "@prefix : <#>. @prefix s: <http://www.w3.org/ns/solid/terms#>.\n"
SLOPPY = [
    *("<https://matrix.to/#/#a:b>", "<x?tag[]=a>", "<%zz>", "<http://[x/>", "<mailto:a@b@c>"),
    *('"x"@portuguese', "'x'@en-abcdefghijk", r'"a\/b\-c\\"', r'"\ud83d"', '"caf\udce9"', ":b\\#c"),
    *('"""a\n"b" # <c>"""', '"1"^^s:x', "[ s:p 1.5, true ]", "( 1 -2e3 :é )", "_:b", "<../a:b>"),
    *("<https://id.test/>", '"https://id.test"', "</>", "<//id.test/a>", "s:", "<\\u00e9>"),
]
ODD = [
    *" \n\t\f.,;:#<>\"'\\@^{}|[]()=~?!_-%/a1\x00\u00a0\u2028\ufeff",
    *("<<", ">>", "<<(", ")>>", "{|", "|}", "--ltr", "\\u0020", "\\u003e", "/../", "./", "^^"),
    *(
        'VERSION "1.2" ',
        "@base <https://id.test>.",
        "BASE <../> ",
        "@base <https://ada.test/profile/card>.",
    ),
    *("PREFIX s: <x> ", "GRAPH ", "true", " a ", '"""', "[]"),
]


def random_profile(seed, faults):
    rng = random.Random(seed)
    lines = [
        f"{rng.choice([':me', '<#me>', '<card#me>', '<>'])} {rng.choice(['s:oidcIssuer', 'a'])} "
        f"{', '.join(rng.sample(SLOPPY, 2))}{rng.choice(['.', ' .', ';.'])}"
        for _ in range(2)
    ]
    text = START + "\n".join([*lines, ":me s:oidcIssuer <https://id.test/>."])
    for _ in range(faults):
        at = rng.randrange(len(text))
        text = text[:at] + rng.choice(["", *ODD]) + text[at + rng.randrange(2) :]
    return text.encode(errors="surrogateescape")


def both_readings(profiles):
    """For each profile, the issuers that we find and those that the server's verifier does."""
    command = ["node", Path(__file__).with_name("server_issuers.cjs"), BASE]
    given = json.dumps([profile.hex() for profile in profiles]).encode()
    theirs = json.loads(subprocess.check_output(command, cwd=css_folder(), input=given))
    for profile, issuers in zip(profiles, theirs, strict=True):
        try:
            ours = listed_issuers(BASE + "#me", Response(200, Headers(), profile, BASE))
        except Malformed:
            ours = []
        yield profile, *({i for i in found if i.startswith("https:")} for found in (ours, issuers))


def test_a_sloppy_profile_gives_the_issuers_that_css_finds():
    for profile, ours, theirs in both_readings([random_profile(n, 0) for n in range(300)]):
        assert ours == theirs != set(), profile


def test_no_damaged_profile_gives_an_issuer_that_css_does_not_find():
    readings = list(both_readings([random_profile(n, 1 + n % 2) for n in range(PROFILES)]))
    assert [profile for profile, ours, theirs in readings if ours - theirs] == []
    found = sum(bool(theirs) for _, _, theirs in readings)
    assert PROFILES / 20 < found < PROFILES * 9 / 10
    assert sum(bool(ours) for _, ours, _ in readings) > 0.95 * found
