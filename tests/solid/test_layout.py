import os

import pytest

from overlayd.errors import BadInput, Malformed, Unavailable
from overlayd.solid.layout import Layout

BASE = "https://pods.example/solid/"


@pytest.mark.parametrize(
    ("tail", "name"),
    [
        ("a%20b%2Cc.txt", "a b,c.txt"),
        ("100%25%23%40.txt", "100%#@.txt"),
        ("%E7%97%85/caf%C3%A9", "病/café"),
        ("a%2Fb%252Fc%5C", "a%2Fb%252Fc%5C"),
        ("10%3A30%3F*", "10%3A30%3F%2A"),
        ("..%2F..%2Fetc", "..%2F..%2Fetc"),
    ],
)
def test_urls_and_paths_map_to_each_other(tmp_path, tail, name):
    layout = Layout(BASE, tmp_path)
    assert layout.path_of(BASE + tail) == tmp_path / name
    assert layout.url_of(tmp_path / name) == BASE + tail
    assert layout.url_of(tmp_path / name, folder=True) == f"{BASE}{tail}/"


def test_a_type_that_the_name_does_not_give_is_kept_in_a_suffix(tmp_path):
    layout = Layout(BASE, tmp_path)
    path = layout.path_of(BASE + "card", "text/turtle")
    assert path == tmp_path / "card$.ttl"
    path.touch()
    assert layout.path_of(BASE + "card") == path
    assert layout.url_of(path) == BASE + "card"
    assert layout.content_type(path) == "text/turtle"
    assert layout.path_of(BASE + "a.TXT", "text/plain") == tmp_path / "a.TXT"


def test_each_subdomain_has_a_folder(tmp_path):
    layout = Layout("https://pods.example/", tmp_path, subdomains=True)
    for url, name in {
        "https://pods.example/a": "www/a",
        "https://ada.pods.example/a": "ada/a",
        "https://xn--caf-dma.pods.example/a": "café/a",
    }.items():
        assert (layout.path_of(url), layout.url_of(tmp_path / name)) == (tmp_path / name, url)
    with pytest.raises(BadInput):
        layout.path_of("https://www.pods.example/a")


@pytest.mark.parametrize(
    "tail", ["../x", "%2E%2E/x", "a//b", "a%00", "link/x", "link", "typed", ".internal/k", "a$.ttl"]
)
def test_no_url_leads_out_of_the_served_files(tmp_path, tail):
    (tmp_path / "data").mkdir()
    for name in "link", "typed$.txt":
        (tmp_path / "data" / name).symlink_to(tmp_path)
    with pytest.raises(BadInput):
        Layout(BASE, tmp_path / "data").path_of(BASE + tail)


def test_paths_outside_the_folder_have_no_url(tmp_path):
    with pytest.raises(BadInput, match="outside"):
        Layout(BASE, tmp_path / "data").url_of(tmp_path / "data" / ".." / "x")


def test_reading_refuses_pipes_and_large_files(tmp_path):
    layout = Layout(BASE, tmp_path)
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "file").write_bytes(b"12345")
    assert layout.read(tmp_path / "file", 5) == b"12345"
    with pytest.raises(Malformed, match="larger"):
        layout.read(tmp_path / "file", 4)
    with pytest.raises(OSError, match="regular"):
        layout.read(tmp_path / "pipe", 5)


def test_no_rules_are_read_once_an_empty_folder_turns_out_to_be_another_servers(tmp_path):
    layout = Layout("https://pods.example/", tmp_path)
    layout.check_dialect()
    (tmp_path / "pods.example").mkdir()
    (tmp_path / "pods.example" / ".acl").touch()
    with pytest.raises(Unavailable, match=r"Node Solid Server's\. Restart"):
        layout.check_dialect()
    Layout("https://pods.example/", tmp_path).check_dialect()
