import shutil
import socket
import subprocess
import sys
from urllib.parse import urlsplit

import pytest

from overlayd.errors import BadInput, Unavailable
from overlayd.lab.cluster.css import find_css, start_css, wait_until_ready


@pytest.mark.parametrize(("node", "fix"), [(None, "Install Node.js"), ("node", "install-css")])
def test_what_is_missing_is_named_with_its_fix(tmp_path, monkeypatch, node, fix):
    monkeypatch.setenv("OVERLAYD_CSS", str(tmp_path))
    monkeypatch.setattr(shutil, "which", lambda _: node)
    assert find_css() is None
    with pytest.raises(BadInput, match=fix):
        start_css(tmp_path / "data", 0, log=tmp_path / "log")


def test_a_server_that_dies_is_reported_with_the_cause_from_its_log(tmp_path):
    (tmp_path / "log").write_text("Error: listen EADDRINUSE")
    with socket.socket() as held, subprocess.Popen([sys.executable, "-c", "exit(3)"]) as process:
        held.bind(("127.0.0.1", 0))
        url = f"http://localhost:{held.getsockname()[1]}/"
        with pytest.raises(Unavailable, match=r"status 3\. Its port is in use"):
            wait_until_ready(process, url, log=tmp_path / "log")


@pytest.mark.css
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has all of 127/8 on loopback")
def test_the_server_binds_one_loopback_address(css_wac):
    port = urlsplit(css_wac.url).port
    with socket.socket() as other, pytest.raises(OSError, match="in use"):
        other.bind(("127.0.0.1", port))
    # This too would clash with a server that had bound every address.
    with socket.socket() as other:
        other.bind(("127.0.0.2", port))
