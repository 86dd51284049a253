"""A container's description, with the statements that Community Solid Server makes."""

import os
import stat
import time
from pathlib import Path

from overlayd.errors import Malformed
from overlayd.solid import media, rdf
from overlayd.solid.layout import MAX_META_BYTES, Layout, served_name, url_segment

STORAGE = "http://www.w3.org/ns/pim/space#Storage"
RESOURCE = "http://www.w3.org/ns/ldp#Resource"
CONTAINER_TYPES = (
    "http://www.w3.org/ns/ldp#Container",
    "http://www.w3.org/ns/ldp#BasicContainer",
    RESOURCE,
)
AUXILIARY = (".acl", ".meta")
INTERNAL = ".internal"

_PREFIXES = """\
@prefix dc: <http://purl.org/dc/terms/>.
@prefix ldp: <http://www.w3.org/ns/ldp#>.
@prefix posix: <http://www.w3.org/ns/posix/stat#>.
@prefix xsd: <http://www.w3.org/2001/XMLSchema#>.
"""


def is_storage(layout: Layout, folder: Path, url: str) -> bool:
    try:
        graph = rdf.parse_metadata(layout.read(folder / ".meta", MAX_META_BYTES), url)
    except (OSError, Malformed):
        return False
    return STORAGE in graph.objects(url, rdf.TYPE)


def describe(layout: Layout, folder: Path, types: tuple[str, ...]) -> bytes:
    lines = [_PREFIXES, _statement("", types, folder.stat())]
    for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
        try:
            status = entry.stat(follow_symlinks=False)
        except FileNotFoundError:
            continue
        is_folder = stat.S_ISDIR(status.st_mode)
        segment = url_segment(entry.name if is_folder else served_name(entry.name))
        if not segment or segment.endswith(AUXILIARY):
            continue
        if is_folder and (entry.name != INTERNAL or folder != layout.root):
            segment += "/"
            lines.append(_statement(segment, CONTAINER_TYPES, status))
        elif stat.S_ISREG(status.st_mode):
            kind = f"http://www.w3.org/ns/iana/media-types/{media.type_of(entry.name)}#Resource"
            lines.append(_statement(segment, (RESOURCE, kind), status))
        else:
            continue
        lines.append(f"<> ldp:contains <{segment}>.")
    return "\n".join([*lines, ""]).encode()


def _statement(segment: str, types: tuple[str, ...], status: os.stat_result) -> str:
    seconds, nanoseconds = divmod(status.st_mtime_ns, 10**9)
    moment = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(seconds))
    size = f"; posix:size {status.st_size}" if stat.S_ISREG(status.st_mode) else ""
    return (
        f"<{segment}> a {', '.join(f'<{kind}>' for kind in types)};\n"
        f'    dc:modified "{moment}.{nanoseconds // 10**6:03}Z"^^xsd:dateTime;\n'
        f"    posix:mtime {seconds}{size}."
    )
