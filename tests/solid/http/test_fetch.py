"""Whatever is not a loopback server of the test's own is a stub, so no packet can leave."""

import datetime
import ssl

import pytest
import trio
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from overlayd.errors import BadInput, Malformed, Overloaded, Refused, Unavailable
from overlayd.solid.http import fetch
from overlayd.solid.http.fetch import Fetcher
from overlayd.solid.http.response import Headers, Response, TooLarge, Unreachable
from tests.support.scripted import forbid_name_lookups, reply, serving

PUBLIC = "100.128.0.1"


class Internet:
    def __init__(self, names, redirects=None):
        self.names, self.redirects, self.dialled = names, redirects or {}, []

    def fetcher(self, *allowed):
        return Fetcher(allowed, resolve=self.resolve, exchange=self.exchange)

    async def resolve(self, host):
        return self.names[host]

    async def exchange(self, url, address, accept):
        self.dialled.append(address)
        if url in self.redirects:
            return Response(302, Headers([("location", self.redirects[url])]), b"", url)
        if "slow" in url:
            await trio.sleep_forever()
        return Response(200, Headers(), b"", url)


async def loopback(host):
    return ["127.0.0.1"]


@pytest.mark.parametrize(
    "address",
    [
        *("127.0.0.1", "127.9.9.9", "0.0.0.0", "10.1.2.3", "172.16.0.1", "192.168.1.1"),
        *("169.254.7.7", "100.64.0.1", "192.0.0.100", "198.18.0.1", "224.0.1.1", "240.0.0.1"),
        *("::1", "::", "fe80::1", "fc00::1", "fec0::1", "ff0e::1", "2001:db8::1", "::10.1.2.3"),
        *("::ffff:127.0.0.1", "::ffff:10.1.2.3", "64:ff9b::10.1.2.3", "2002:a01:203::1"),
    ],
)
async def test_a_non_global_address_is_refused_written_resolved_or_redirected_to(address):
    literal = f"https://[{address}]/" if ":" in address else f"https://{address}/"
    internet = Internet(
        {"inner.test": [address], "outer.test": [PUBLIC]},
        {"https://outer.test/a": literal, "https://outer.test/b": "https://inner.test/"},
    )
    for url in (literal, "https://inner.test/", *internet.redirects):
        with pytest.raises(Refused, match="private address"):
            await internet.fetcher()(url, "*/*")
    assert internet.dialled == [PUBLIC, PUBLIC]


async def test_only_the_public_addresses_of_a_name_are_dialled_and_only_by_https():
    internet = Internet({"a.test": ["10.0.0.1", PUBLIC], "b.test": ["3000::1"], "c.test": []})
    assert (await internet.fetcher()("https://a.test/", "*/*")).ok
    assert (await internet.fetcher()("https://b.test/", "*/*")).ok
    with pytest.raises(Refused, match="plain http"):
        await internet.fetcher("loopback")("http://b.test/", "*/*")
    with pytest.raises(Unreachable, match="does not resolve"):
        await internet.fetcher()("https://c.test/", "*/*")
    assert internet.dialled == [PUBLIC, "3000::1"]


@pytest.mark.parametrize(
    ("entry", "inside", "outside"),
    [
        ("loopback", "http://ada.localhost:3000/", "http://pods.test/"),
        ("10.0.0.0/24", "http://pods.test/", "http://ada.pods.test/"),
        ("10.0.0.5", "http://[::ffff:10.0.0.5]/", "http://10.0.0.6/"),
        ("Pods.test", "http://pods.test:81/", "http://ada.pods.test/"),
        ("*.pods.test", "http://ada.pods.test/", "http://badpods.test/"),
        ("http://pods.test:80/", "http://pods.test/card", "http://pods.test:81/"),
        ("http://localhost:3000", "http://ada.localhost:3000/", "http://localhost:3001/"),
    ],
)
async def test_an_allowance_covers_what_it_names_and_no_more(entry, inside, outside):
    names = {"pods.test": ["10.0.0.5"], "ada.pods.test": ["10.0.1.5"], "badpods.test": ["10.0.1.5"]}
    fetcher = Internet(names).fetcher(entry)
    assert (await fetcher(inside, "*/*")).ok
    with pytest.raises(Refused):
        await fetcher(outside, "*/*")


@pytest.mark.parametrize("entry", ["", "*", "10.0.0.0/33", "10.0.0", "pods.test:3000", "ftp://x"])
def test_a_mistyped_allowance_is_bad_input(entry):
    with pytest.raises(BadInput, match="Give an origin"):
        Fetcher([entry])


async def test_a_slow_host_times_out_and_cannot_crowd_out_others(autojump_clock):
    internet = Internet({"slow.test": [PUBLIC], "quick.test": [PUBLIC]})
    fetcher = internet.fetcher()

    async def time_out():
        with pytest.raises(Unavailable, match="within 5 s"):
            await fetcher("https://slow.test/", "*/*")

    async with trio.open_nursery() as nursery:
        for _ in range(fetch.MAX_WAITING_PER_HOST):
            nursery.start_soon(time_out)
        await trio.sleep(1)
        assert len(internet.dialled) == fetch.MAX_FETCHES_PER_HOST
        with pytest.raises(Overloaded):
            await fetcher("https://slow.test/", "*/*")
        assert (await fetcher("https://quick.test/", "*/*")).ok
        assert trio.current_time() == 1


async def test_a_real_redirect_is_checked_and_size_and_hops_are_capped():
    def answer(request):
        places = {"/out": inner.url, "/loop": "/loop", "/file": "file:///x"}
        if request.path in places:
            return reply(302, location=places[request.path])
        return reply(body=bytes(300_000))

    async with serving(lambda _: reply()) as inner, serving(answer) as outer:
        fetcher = Fetcher([outer.url])
        failures = {"out": Refused, "loop": Malformed, "file": Malformed, "big": TooLarge}
        for path, kind in failures.items():
            with pytest.raises(kind):
                await fetcher(outer.url + path, "*/*")
    assert inner.connections == 0
    assert outer.paths.count("/loop") == fetch.MAX_REDIRECTS + 1


async def test_the_checked_address_is_dialled_and_the_certificate_must_bear_the_name(
    tmp_path, monkeypatch
):
    forbid_name_lookups()
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string("CN=id.test"), datetime.timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName("id.test")]), False)
        .sign(key, hashes.SHA256())
    )
    pem, file = serialization.Encoding.PEM, tmp_path / "id.pem"
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    file.write_bytes(certificate.public_bytes(pem) + secret)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(file)

    async with serving(lambda _: reply(body=b"card"), tls=tls) as server:
        url = f"https://id.test:{server.port}/"
        with pytest.raises(Unreachable, match="certificate"):
            await Fetcher(["loopback"], resolve=loopback)(url, "*/*")
        monkeypatch.setenv("SSL_CERT_FILE", str(file))
        fetcher = Fetcher(["loopback"], resolve=loopback)
        assert (await fetcher(url, "*/*")).content == b"card"
        with pytest.raises(Unreachable, match="certificate"):
            await fetcher(url.replace("id.test", "other.test"), "*/*")
    assert [request.headers["host"] for request in server.requests] == [f"id.test:{server.port}"]
