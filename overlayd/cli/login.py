"""An owner's credentials: from a file, or from logging in once at their server."""

import getpass
import hashlib
import sys
from argparse import Namespace
from pathlib import Path

import platformdirs

from overlayd.cli.output import say
from overlayd.errors import BadInput
from overlayd.solid.identity.account import issue_credentials
from overlayd.solid.identity.credentials import Credentials, load_credentials, save_credentials


def ask(prompt: str, *, secret: bool = False) -> str:
    """From the terminal, or a line of standard input. Never an argument, which `ps` would show."""
    if secret and sys.stdin.isatty():
        return getpass.getpass(prompt)
    if sys.stdin.isatty():
        print(prompt, end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().rstrip("\r\n")


async def owner_credentials(options: Namespace, pod: str, server: str) -> Credentials:
    if options.credentials:
        return load_credentials(options.credentials)
    path = saved_path(pod)
    if path.exists() and not options.email:
        return load_credentials(path)
    email = options.email or ask(f"Email address of your account at {server}: ").strip()
    if not email:
        raise BadInput(
            "The pod's owner must sign in. Give --credentials FILE, or --email ADDRESS and "
            "the password on standard input."
        )
    password = ask("Password: ", secret=True)
    try:
        credentials = await issue_credentials(server, email=email, password=password)
    except BadInput:
        # An account with several WebIDs: this pod's own is the one to use.
        webid = pod + "profile/card#me"
        credentials = await issue_credentials(server, email=email, password=password, webid=webid)
    save_credentials(path, credentials)
    say(f"Saved credentials, which `overlayd search --credentials` takes too: {path}")
    return credentials


def saved_path(pod: str) -> Path:
    name = "".join(c if c.isalnum() else "-" for c in pod.split("//")[1].rstrip("/"))[:60]
    digest = hashlib.sha256(pod.encode()).hexdigest()[:8]
    return platformdirs.user_config_path("overlayd") / f"{name}-{digest}.json"
