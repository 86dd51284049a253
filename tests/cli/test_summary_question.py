"""When `overlayd index` offers the summary `full` and a link, and what counts as a yes."""

import json
import re
import sys
import threading
import urllib.request
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from overlayd.client.blocking import Client
from overlayd.node.setup import free_ports
from tests.cli.test_owners_on_css import Pod, Site
from tests.support.commands import Shell
from tests.support.terminal import at_terminal

pytestmark = pytest.mark.css

QUESTION, WARNING = "Use the summary full? [y/N] ", "could rebuild most of the text"
LINK = "Link your profile to this node? [y/N] "
OVERLAYD = sys.executable, "-m", "overlayd"


@pytest.fixture(scope="module")
def site(css_wac, tmp_path_factory):
    shell = Shell(tmp_path_factory.mktemp("home"))
    listen, http = (f"127.0.0.1:{port}" for port in free_ports(2))
    shell.run("init", "--solid", css_wac.url, "--listen", listen, "--http", http)
    shell.run("connect")
    shell.start()
    yield Site(css_wac, shell)
    shell.stop()


@pytest.fixture
def pod(site):
    pod = Pod(site)
    pod.write("note.txt", "pain in the knee")
    return pod


def index(pod, *flags, replies=(), program=OVERLAYD, signed=True, piped=None, link=("--unlink",)):
    """The screen, and the summary that the pod then has."""
    flags = (*flags, *link)
    command = [*program, "index", pod.url, *flags, *(pod.site.signed("alice") if signed else ())]
    shown = at_terminal(command, pod.site.shell.environment, *replies, piped=piped)
    return shown, json.loads((pod.index_folder / "settings.json").read_text())["summary"]


def test_a_new_owner_signs_in_is_warned_and_says_yes(site, pod):
    login = site.css.login("alice")
    replies = [("Password", login["password"] + "\n"), (QUESTION, "Y\n")]
    shown, summary = index(pod, "--email", login["email"], replies=replies, signed=False)
    assert summary == "full"
    assert shown.index(WARNING) < shown.index("recommended") < shown.index(QUESTION)
    with Client(site.shell.node) as client:
        answer = client.search(f'"the knee" pod:{pod.url}', syntax="web")
    assert (answer.total, answer.approximate) == (1, False)


@pytest.mark.parametrize("keys", ["\n", "\x04", "alice@example.org\n"])
def test_anything_but_yes_means_counts(pod, keys):
    assert index(pod, replies=[(QUESTION, keys)])[1] == "counts"


def test_a_question_that_nobody_answers_means_counts(pod):
    hurried = "from overlayd.cli import main, question as q; q.ANSWER_SECONDS = 0.01; exit(main())"
    shown, summary = index(pod, program=(sys.executable, "-c", hurried))
    assert (QUESTION in shown, summary) == (True, "counts")


def links(site):
    profile = site.call(None, lambda client: client.get(site.webid("alice").partition("#")[0]))
    return re.findall(r"<([^>#]*)#overlayd-", profile.content.decode())


def test_a_link_is_offered_once_never_implied_and_goes_with_its_own_pod(site, pod):
    second, third, node = Pod(site), Pod(site), site.shell.status()["http"]
    index(pod, replies=[(QUESTION, "\n"), (LINK, "\n")], link=())
    assert LINK not in index(pod, link=())[0] + index(third, piped="y\n", link=())[0]
    assert links(site) == []
    index(second, replies=[(QUESTION, "\n"), (LINK, "y\n")], link=())
    index(pod, link=["--link"])
    assert links(site) == [node, node]
    site.shell.run("withdraw", second.url, *site.signed("alice"))
    assert links(site) == [node]
    index(pod, link=["--unlink"])
    assert links(site) == []


def test_the_flag_is_explained_and_a_pod_with_settings_is_never_asked(pod):
    for flags, wanted in [
        (["--summary", "counts"], "counts"),
        ([], "counts"),
        (["--summary", "full"], "full"),
        ([], "full"),
    ]:
        shown, summary = index(pod, *flags)
        assert (QUESTION in shown, WARNING in shown, summary) == (False, "full" in flags, wanted)


def test_piped_input_signs_in_and_cannot_consent(site, pod):
    piped = "{email}\n{password}\ny\n".format(**site.css.login("alice"))
    shown, summary = index(pod, signed=False, piped=piped)
    assert (QUESTION in shown, summary) == (False, "counts")


def test_a_background_job_is_not_asked(pod):
    shown, summary = index(pod, program=("bash", "-mc", '"$@" & wait $!', "bash", *OVERLAYD))
    assert (QUESTION in shown, summary) == (False, "counts")


def test_nobody_is_asked_beside_a_node_that_is_too_old(site, pod):
    with urllib.request.urlopen(site.shell.status()["http"] + "v1/node") as reply:
        about = json.load(reply)
    del about["index_format"]

    class AsReleased(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(about).encode())

        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.do_GET()

    with HTTPServer(("127.0.0.1", 0), AsReleased) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            shown, summary = index(pod, "--via", f"http://127.0.0.1:{server.server_port}/")
        finally:
            server.shutdown()
    assert (QUESTION in shown, summary) == (False, "counts")
