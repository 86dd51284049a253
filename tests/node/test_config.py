import re

import pytest

from overlayd import BadInput
from overlayd.node.config import Config, _keys, load_config, parse_config
from tests.support.data import ROOT


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[network]\nlisen = 'x:1'", "network.lisen: unknown key. Did you mean network.listen?"),
        ("level = 'debug'", "level: unknown key. Did you mean log.level?"),
        ("[network]\nlisten = 7400", "network.listen: expected text in quotes, got a whole number"),
        ("[network]\nlisten = 'localhost'", "network.listen: 'localhost' is not a usable address"),
        ("[network]\nlisten = '0.0.0.0:7400'", "network.advertise: set it"),
        ("[network]\nlease_seconds = 600", "network.lease_seconds: expected a number <= 60"),
        ("[solid]\nurl = 'pods.example'", "solid.url: 'pods.example' is not a usable URL"),
        ("[solid]\ndata = 'x'", "solid.url: set it"),
        ("[log]\nlevel = 'loud'", "log.level: must be one of"),
        ("[trust]\nassertions_from = 'n1'", "trust.assertions_from: expected a [list]"),
        ("[http]\nkey = 'k.pem'", "http.certificate and http.key"),
        ("[http]\n\nlisten = 127.0.0.1:80", "line 3"),
        ("version = 2", "Upgrade overlayd"),
        ("version = '1'", "version: expected a whole number"),
    ],
)
def test_a_mistake_is_reported_with_its_key(text, message):
    with pytest.raises(BadInput, match=re.escape(message)):
        parse_config(text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(encoding, tmp_path):
    text = "[solid]\r\nurl = 'http://localhost:3000'\r\ndata = '/srv/données'\r\n"
    (tmp_path / "overlayd.toml").write_bytes(text.encode(encoding))
    config = load_config(tmp_path)
    assert (config.server, config.solid.data) == ("http://localhost:3000/", "/srv/données")


def test_the_annotated_example_has_every_key_and_the_real_defaults():
    text = (ROOT / "config" / "overlayd.toml").read_text()
    assert parse_config(text) == Config()
    section, shown = "", set()
    for table, key in re.findall(r"^(?:# )?(?:\[+([\w.]+)\]+$|(\w+) = )", text, re.MULTILINE):
        section = table or section
        shown.add(table or f"{section}.{key}".lstrip("."))
    assert _keys().keys() <= shown
