"""Reading a corpus, and placing its documents in pods on servers."""

import hashlib
import json
import math
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from overlayd.errors import BadInput, OverlaydError
from overlayd.solid.access.grants import Grant, wac_document
from overlayd.solid.layout import file_name, url_segment
from overlayd.solid.readers import AUTHENTICATED, PUBLIC
from overlayd.solid.urls import encode_segment

DEFAULT_NODES = 4
# The largest network that the lab simulates. A higher `server` is a typing mistake.
MAX_NODES = 1000
# Small, like one person's records, so that even a small corpus makes many pods.
DOCUMENTS_PER_POD = 25
# File systems allow 255 bytes, and a document's rules need a few more than its name.
MAX_NAME_BYTES = 240
# Percent-encoding can triple a path, which must then fit in a URL of 2,048 characters.
MAX_PATH_BYTES = 400
# A corpus is held in memory, several times over while it is decoded.
MAX_CORPUS_BYTES = 1 << 30

# Folders that the lab makes in every pod, and the one that it makes beside the pods.
PROFILE_FOLDER = "profile"
INDEX_FOLDER = "overlayd-index"
AGENTS_FOLDER = "overlayd-agents"

_BEIR_FILE = "corpus.jsonl"
_PLACEMENT_SEED = b"overlayd placement 1\0"
_SERVER_SUFFIXES = (".acl", ".acr", ".meta")
_EXAMPLE = '{"_id": "visit", "text": "..."}'


@dataclass(frozen=True, slots=True)
class Document:
    server: int
    pod: str
    path: str  # Inside the pod, not percent-encoded: "visit.txt" or "2024/knee scan.pdf".
    content: bytes
    readers: tuple[str, ...]  # Audiences. With none, only the owner may read it.


@dataclass(frozen=True, slots=True)
class Corpus:
    documents: tuple[Document, ...]
    nodes: int


@dataclass(frozen=True, slots=True)
class _Entry:
    """A document that may not have its place yet."""

    line: int
    server: int | None
    pod: str | None
    path: str
    content: bytes
    readers: tuple[str, ...]


def read_corpus(path: Path, *, nodes: int | None = None) -> Corpus:
    """Read JSON Lines in BEIR's layout, or a folder of files, and give each document a place."""
    if nodes is not None and not 1 <= nodes <= MAX_NODES:
        raise BadInput(f"Cannot use {nodes} nodes. Give --nodes between 1 and {MAX_NODES}.")
    try:
        if (path / _BEIR_FILE).is_file():
            path = path / _BEIR_FILE
        entries = list(_read_folder(path) if path.is_dir() else _read_lines(path, nodes))
    except OSError as error:
        raise BadInput(
            f"Cannot read {str(error.filename or path)!r}: {error.strerror}. "
            "Give --corpus a readable folder of files or JSON Lines file."
        ) from None
    if not entries:
        raise BadInput(f"{path} holds no documents. Add files, or lines such as {_EXAMPLE}.")
    if nodes is None:
        named = [entry.server for entry in entries if entry.server is not None]
        nodes = max(named) + 1 if named else DEFAULT_NODES
    entries = _settle_named_pods(entries, nodes)
    _check_clashes(path, entries)
    return Corpus(_fill_pods(entries, nodes), nodes)


def url_path(path: str) -> str:
    """The canonical spelling in a URL of a pod's name or a document's path.

    On disk, "a:b" and "a%3Ab" are one file, and "%2f" is "%2F". Each gets that file's one URL.
    """
    path = re.sub(r"%(25)*(2f|5c)", lambda escape: escape[0].upper(), path)
    segments = map(encode_segment, path.split("/"))
    return "/".join(url_segment(file_name(segment)) or segment for segment in segments)


def check_pod(pod: str) -> None:
    """Refuse a pod name that would leave the server's folder or clash with something in it."""
    if "/" in pod or pod.startswith(".") or pod == AGENTS_FOLDER:
        fault: str | None = f"holds a slash, starts with a dot or is {AGENTS_FOLDER!r}"
    else:
        fault = _name_fault(pod)
    if fault:
        raise BadInput(f"The pod name {pod[:60]!r} {fault}. Rename it.")


def check_path(path: str) -> None:
    """Refuse a document's path that would leave its pod or clash with something in it."""
    names = path.split("/")
    fault = next(filter(None, map(_name_fault, names)), None)
    if names[0] in (PROFILE_FOLDER, INDEX_FOLDER):
        fault = f"uses {names[0]!r}, which is reserved in every pod"
    if not fault and len(path.encode()) > MAX_PATH_BYTES:
        fault = f"is longer than {MAX_PATH_BYTES} bytes"
    if fault:
        raise BadInput(f"The document name {path[:60]!r} {fault}. Rename it.")


def check_reader(reader: str) -> None:
    """Refuse a reader whom no ACL could name."""
    try:
        if reader not in (PUBLIC, AUTHENTICATED):
            wac_document("http://localhost/", [Grant(reader)])
    except BadInput:
        raise BadInput(
            f'The reader {reader[:100]!r} is not "public", "authenticated" or a WebID. '
            "Give a URL such as https://alice.example/profile/card#me."
        ) from None


def _name_fault(name: str) -> str | None:
    if not name:
        return "is empty or has an empty part"
    if name == "." or name.startswith(".."):
        return "uses '.' or '..', which could lead out of its folder"
    if re.search(r"[\x00-\x1f\x7f\\\ud800-\udfff]", name):
        return "holds a backslash, a control character or bytes that are not Unicode"
    if name.endswith(_SERVER_SUFFIXES):
        return "ends in .acl, .acr or .meta, which Solid servers keep for rules and metadata"
    if "$." in name:
        return "holds '$.', which Solid servers use to mark a file's type"
    if len(file_name(encode_segment(name)).encode()) > MAX_NAME_BYTES:
        return f"is longer than {MAX_NAME_BYTES} bytes"
    return None


def _read_folder(root: Path) -> Iterator[_Entry]:
    def fail(error: OSError) -> None:
        raise error

    size = 0
    for folder, subfolders, names in os.walk(root, onerror=fail):
        subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
        for name in sorted(names):
            file = Path(folder, name)
            if name.startswith(".") or not file.is_file():
                continue
            path = file.relative_to(root).as_posix()
            try:
                check_path(path)
            except BadInput as error:
                raise BadInput(f"{root}: {error}") from None
            size += file.stat().st_size
            _check_size(root, size)
            yield _Entry(0, None, None, path, file.read_bytes(), (PUBLIC,))


def _check_size(path: Path, size: int) -> None:
    if size > MAX_CORPUS_BYTES:
        raise BadInput(f"{path} holds more than {MAX_CORPUS_BYTES >> 20} MiB. Use a part of it.")


def _read_lines(path: Path, nodes: int | None) -> Iterator[_Entry]:
    # Not at the top, which the pod host would pay for at each start.
    from overlayd.podindex.extract.decoding import decode_text

    with path.open("rb") as file:
        _check_size(path, os.fstat(file.fileno()).st_size)
        data = file.read()
    try:
        text = decode_text(data)
    except OverlaydError:
        raise BadInput(
            f"{path} is not text. Give --corpus a folder of files or JSON Lines, uncompressed."
        ) from None
    # The decoder marks what it could not read. A file may also hold that mark itself.
    marked = any("\ufffd".encode(codec) in data for codec in ("utf-8", "utf-16-le", "utf-16-be"))
    # Not splitlines(): JSON strings may hold U+2028 and other characters that it splits at.
    for number, line in enumerate(text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), 1):
        # Files joined with `cat` keep their byte-order marks.
        if line := line.lstrip("\ufeff").strip():
            try:
                if "\ufffd" in line and not marked:
                    raise BadInput("Some bytes are in another encoding. Save the file as UTF-8.")
                yield _parse_line(number, line, nodes)
            except BadInput as error:
                raise BadInput(f"{path}, line {number}: {error}") from None


def _parse_line(number: int, line: str, nodes: int | None) -> _Entry:
    fix = f"Write one object on each line, such as {_EXAMPLE}."
    if line.startswith("["):
        raise BadInput(f"This is a JSON array, not JSON Lines. {fix}")
    try:
        fields = json.loads(line, strict=False, parse_float=str)
    except json.JSONDecodeError as error:
        cause = error.msg.removesuffix(" at")
        raise BadInput(f"Not JSON ({cause} at column {error.colno}). {fix}") from None
    except (ValueError, RecursionError):
        raise BadInput(f"A number is too long, or values are nested too deeply. {fix}") from None
    if not isinstance(fields, dict):
        raise BadInput(f"Not a JSON object. {fix}")
    name, title, text, pod = (_text(fields, key) for key in ("_id", "title", "text", "pod"))
    if not name:
        raise BadInput(f'"_id" is missing or empty. {fix}')
    if text is None and title is None and "text" not in fields:
        raise BadInput(f'"text" is missing. {fix}')
    if name.endswith(_SERVER_SUFFIXES) or name.rpartition("/")[2] in ("", ".", ".."):
        check_path(name)
    check_path(name + ".txt")
    if pod is not None:
        check_pod(pod)
    content = (f"{title}\n" if title else "") + (text or "")
    return _Entry(
        number,
        _server(fields, nodes),
        pod,
        name + ".txt",
        content.encode(errors="replace"),
        _readers(fields),
    )


def _text(fields: dict[str, object], key: str) -> str | None:
    value = fields.get(key)
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise BadInput(f'"{key}" is not text. Write it as a string in double quotes.')
    return str(value)


def _server(fields: dict[str, object], nodes: int | None) -> int | None:
    value = fields.get("server")
    if value is None:
        return None
    # Data frames write a column of whole numbers with gaps as 2.0.
    whole = re.fullmatch(r"([0-9]{1,9})(\.0+)?", str(value).strip())
    if not whole:
        raise BadInput(f'"server" is {str(value)[:40]!r}. Give a whole number, counting from 0.')
    server = int(whole[1])
    if server >= MAX_NODES:
        raise BadInput(f'"server" is {server}. Give a number below {MAX_NODES}.')
    if nodes is not None and server >= nodes:
        raise BadInput(
            f'"server" is {server}, but the last server is {nodes - 1}. '
            f"Lower it, or give --nodes {server + 1} or more."
        )
    return server


def _readers(fields: dict[str, object]) -> tuple[str, ...]:
    # A misspelt key must not publish a private document.
    for key in fields:
        if key != "readers" and key.strip().lower() in ("reader", "readers"):
            raise BadInput(f'The field {key!r} is not known. Name it "readers".')
    value = fields.get("readers", [PUBLIC])
    readers = [value] if isinstance(value, str) else value
    if not isinstance(readers, list):
        raise BadInput('"readers" is not a list. Write ["public"], WebIDs, or [] for the owner.')
    for reader in readers:
        check_reader(str(reader))
    return tuple(dict.fromkeys(readers))


def _shuffled(names: Iterable[str]) -> list[str]:
    """An order that looks random, and is the same on every machine and in every Python."""
    return sorted(names, key=lambda name: hashlib.sha256(_PLACEMENT_SEED + name.encode()).digest())


def _settle_named_pods(entries: list[_Entry], nodes: int) -> list[_Entry]:
    """Give a server to each document that names only its pod."""
    home: dict[str, int] = {}
    for entry in entries:
        if entry.pod is not None and entry.server is not None:
            home.setdefault(entry.pod, entry.server)
    load = Counter(home.values())
    for pod in _shuffled({entry.pod for entry in entries if entry.pod is not None} - home.keys()):
        home[pod] = min(range(nodes), key=load.__getitem__)
        load[home[pod]] += 1
    return [
        replace(entry, server=home[entry.pod])
        if entry.pod is not None and entry.server is None
        else entry
        for entry in entries
    ]


def _check_clashes(source: Path, entries: list[_Entry]) -> None:
    def key(entry: _Entry, path: str) -> tuple[int | None, str]:
        return entry.server, url_path(f"{entry.pod or ''}/{path}")

    files: dict[tuple[int | None, str], _Entry] = {}
    for entry in entries:
        first = files.setdefault(key(entry, entry.path), entry)
        if first is not entry and not entry.line:
            raise BadInput(
                f"{source}: A Solid server would keep {first.path!r} and {entry.path!r} "
                "in one file. Rename one."
            )
        if first is not entry:
            raise BadInput(
                f'{source}, line {entry.line}: The "_id" {entry.path[:-4][:60]!r} is also on line '
                f'{first.line}. Give each document of a pod its own "_id".'
            )
    for entry in entries:
        folder = entry.path
        while folder := folder.rpartition("/")[0]:
            if other := files.get(key(entry, folder)):
                raise BadInput(
                    f"{source}, line {entry.line}: {folder[:60]!r} is a folder here and a "
                    f'document on line {other.line}. Change one "_id".'
                )


def _fill_pods(entries: list[_Entry], nodes: int) -> tuple[Document, ...]:
    """Deal the documents that name no pod into new pods of even size."""
    loose: defaultdict[int | None, list[str]] = defaultdict(list)
    for entry in entries:
        if entry.pod is None:
            loose[entry.server].append(entry.path)
    taken = {entry.pod for entry in entries}
    numbered = (f"pod-{number:04}" for number in range(2 * len(entries)))
    names = (name for name in numbered if name not in taken)
    load = Counter(entry.server for entry in entries)
    emptiest_first = sorted(range(nodes), key=load.__getitem__)

    places: dict[tuple[int | None, str], tuple[int, str]] = {}
    for server in sorted(loose, key=lambda server: -1 if server is None else server):
        paths = _shuffled(loose[server])
        servers = emptiest_first if server is None else [server]
        count = max(math.ceil(len(paths) / DOCUMENTS_PER_POD), min(len(paths), len(servers)))
        pods = [(servers[number % len(servers)], next(names)) for number in range(count)]
        places.update({(server, path): pods[rank % count] for rank, path in enumerate(paths)})

    def place(entry: _Entry) -> tuple[int, str]:
        if entry.server is None or entry.pod is None:
            return places[entry.server, entry.path]
        return entry.server, entry.pod

    return tuple(Document(*place(e), e.path, e.content, e.readers) for e in entries)
