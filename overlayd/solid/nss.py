"""Node Solid Server's data folder: how to know one, and how it names its files.

In single-user mode the folder is the one pod. In multi-user mode it holds a folder for each host
name, such as `ada.pods.example`. A file's extension is its only record of a media type.
"""

import os
import re
from pathlib import Path
from urllib.parse import unquote

from overlayd.solid import urls
from overlayd.solid.access import nss_rdf
from overlayd.solid.dialect import Dialect

# Escaped slashes stay escaped on disk, however many times they were escaped.
_SLASH = re.compile(r"(%(?:25)*2[Ff])")
_TYPE_SUFFIX = re.compile(r"\$\.[^$/]*\Z")
# The server writes the first two when it starts, and the others with each account.
_MARKS = ("robots.txt.acl", "favicon.ico.acl", ".meta.acl", "settings/serverSide.ttl.acl")


def is_single_user(root: Path) -> bool:
    return any(os.path.isfile(root / mark) for mark in _MARKS)


def is_multi_user(root: Path, host: str) -> bool:
    return os.path.isfile(root / host / ".acl") and not os.path.lexists(root / ".acl")


def _file_name(segment: str) -> str:
    parts = _SLASH.split(segment)
    parts[::2] = map(unquote, parts[::2])
    return "".join(parts)


def _url_segment(name: str) -> str | None:
    # It refuses a path that holds `/..`, and lists a backslash as a slash.
    if name.startswith("..") or "\\" in name:
        return None
    parts = _SLASH.split(name)
    try:
        parts[::2] = map(urls.encode_segment, parts[::2])
    except UnicodeEncodeError:
        return None
    parts[1::2] = map(str.upper, parts[1::2])
    segment = "".join(parts)
    return segment if _file_name(segment) == name else None


def _served_name(name: str) -> str:
    return _TYPE_SUFFIX.sub("", name) if "$" in name else name


def _same_host(host: str, own: str) -> str:
    return host if host == own or host.endswith("." + own) else ""


NSS = Dialect(
    server="Node Solid Server",
    file_name=_file_name,
    url_segment=_url_segment,
    served_name=_served_name,
    answers_to=lambda name: [_served_name(name)],
    host_folder=_same_host,
    folder_host=_same_host,
    private=(),
    rule_endings=(".acl",),
    check_rules=nss_rdf.check,
    skips_rule_folders=False,
    has_spellings=False,
    meta_gives_type=False,
)
