import random
import re

import pytest

from overlayd import BadInput
from overlayd.solid import urls


@pytest.mark.parametrize(
    ("given_url", "expected"),
    [
        ("HTTPS://Pods.Example:443/a b/é?x#y", "https://pods.example/a%20b/%C3%A9"),
        ("http://localhost:3000", "http://localhost:3000/"),
        ("http://h/a%2c%40%7e(1).txt", "http://h/a%2C%40~(1).txt"),
        ("http://[::1]:80/x", "http://[::1]/x"),
        ("http://bücher.example/", "http://xn--bcher-kva.example/"),
    ],
)
def test_each_url_has_one_spelling(given_url, expected):
    assert urls.canonical(given_url) == urls.canonical(expected) == expected


@pytest.mark.parametrize(
    "url", ["ftp://h/", "http://u@h/", "http://h/a/../b", "http://h/%2e/", "h/"]
)
def test_a_url_that_could_mislead_is_refused(url):
    with pytest.raises(BadInput):
        urls.canonical(url)


def test_the_fast_path_takes_only_urls_that_the_parser_would_leave_alone(monkeypatch):
    dice = random.Random(0)

    def text(pieces, most):
        return "".join(dice.choices(pieces, k=dice.randint(1, most)))

    drawn = (
        dice.choice(["http://", "https://", "HTTP://"])
        + text([*"ab09-..A_", "xn--"], 5)
        + dice.choice(["", "", ":80", ":443", ":0080", ":3000", ":59999", ":65536", ":"])
        + text([*"////...aZ9_~-%?é", "%7E"], 7)
        for _ in range(50_000)
    )
    plain = list(filter(urls.is_plain, drawn))
    assert len(plain) > 300
    monkeypatch.setattr(urls, "_PLAIN", re.compile("(?!)"))
    assert list(map(urls.canonical, plain)) == plain


def test_a_server_holds_its_paths_and_subdomains_and_nothing_that_only_looks_like_them():
    server = "https://pods.example/"
    assert urls.on_server("https://pods.example/ada/", server)
    assert urls.on_server("https://ada.pods.example/x", server)
    for url in (
        "https://badpods.example/",
        "http://ada.pods.example/",
        "https://x.test/a.pods.example/",
    ):
        assert not urls.on_server(url, server)
