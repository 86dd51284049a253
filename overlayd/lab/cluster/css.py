"""Running Community Solid Server on loopback, for local clusters and tests."""

import http.client
import json
import os
import shutil
import subprocess
import time
from pathlib import Path
from urllib.parse import urlsplit

import platformdirs

from overlayd.errors import BadInput, Unavailable
from overlayd.solid.http.response import printable

# One server starts in 7 to 21 s. Several at once on a busy machine take many times that.
START_TIMEOUT = 240.0
STOP_TIMEOUT = 5.0

_PACKAGE = Path("node_modules", "@solid", "community-server")
_SERVER = _PACKAGE / "bin" / "server.js"


def find_css() -> Path | None:
    """The folder whose `node_modules` holds the server."""
    return next((folder for folder in _places() if (folder / _SERVER).is_file()), None)


def require_css() -> Path:
    """As `find_css`, but raises BadInput, with the fix, if Node or the server is missing."""
    if shutil.which("node") is None:
        raise BadInput("Community Solid Server needs Node.js 18 or later. Install Node.js.")
    folder = find_css()
    if folder is None:
        raise BadInput(
            "Community Solid Server is not installed. Run tools/install-css in a checkout, or "
            f"`npm install --prefix {_places()[-1]} @solid/community-server@7`."
        )
    return folder


def start_css(
    data: Path, port: int, *, acp: bool = False, subdomains: bool = False, log: Path
) -> subprocess.Popen[bytes]:
    """Serve `data` at http://localhost:PORT/, in a session that can outlive this process.

    With `subdomains`, the server's configuration is written beside `log`.
    """
    folder = require_css()
    data.mkdir(parents=True, exist_ok=True)
    log.parent.mkdir(parents=True, exist_ok=True)
    config = folder / _PACKAGE / "config" / ("file-acp.json" if acp else "file.json")
    if subdomains:
        settings = json.loads(config.read_bytes())
        # The welcome page is served at / on every host, where it would hide each pod's root.
        settings["import"] = [
            name.replace("identifiers/suffix", "identifiers/subdomain").replace(
                "init/static-root", "init/default"
            )
            for name in settings["import"]
        ]
        config = log.resolve().with_suffix(".config.json")
        config.write_text(json.dumps(settings, indent=2))
    command = [
        *("node", "--require", str(Path(__file__).with_name("css_loopback.cjs"))),
        *(str(folder / _SERVER), "--config", str(config), "--loggingLevel", "warn"),
        *("--port", str(port), "--baseUrl", f"http://localhost:{port}/"),
        *("--rootFilePath", str(data.resolve())),
    ]
    with log.open("ab") as output:
        return subprocess.Popen(
            command,
            cwd=folder,
            # The server reads CSS_* variables as options.
            env={name: value for name, value in os.environ.items() if not name.startswith("CSS_")},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )


def wait_until_ready(
    process: subprocess.Popen[bytes],
    url: str,
    *,
    timeout: float = START_TIMEOUT,
    log: Path | None = None,
) -> None:
    """Block until the server answers. Given its `log`, an error quotes the cause from it."""
    deadline = time.monotonic() + timeout
    while process.poll() is None:
        if _answers(url):
            return
        if time.monotonic() > deadline:
            raise Unavailable(
                f"Community Solid Server did not answer at {url} within {timeout:g} s. {_hint(log)}"
            )
        time.sleep(0.1)
    raise Unavailable(
        f"Community Solid Server for {url} stopped with status {process.returncode}. {_hint(log)}"
    )


def stop_css(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(STOP_TIMEOUT)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def _places() -> list[Path]:
    if chosen := os.environ.get("OVERLAYD_CSS"):
        return [Path(chosen).resolve()]
    checkout = Path(__file__).resolve().parents[3]
    return [checkout / ".cache" / "css", platformdirs.user_cache_path("overlayd") / "css"]


def _answers(url: str) -> bool:
    parts = urlsplit(url)
    connection = http.client.HTTPConnection("127.0.0.1", parts.port, timeout=5)
    try:
        connection.request("HEAD", "/", headers={"Host": parts.netloc})
        # Some other program may hold the port.
        return "Community Solid Server" in connection.getresponse().getheader("X-Powered-By", "")
    except (OSError, http.client.HTTPException):
        return False
    finally:
        connection.close()


def _hint(log: Path | None) -> str:
    if log is None:
        return "Its log has the cause."
    lines = log.read_text(errors="replace").splitlines()[-50:]
    if any("EADDRINUSE" in line for line in lines):
        return "Its port is in use: choose another."
    cause = next((line for line in lines if "error" in line.lower()), None)
    return f"See {log}" + (f": {printable(cause.strip())}" if cause else ".")
