"""Where a Solid server keeps each resource on disk, in both directions.

The names here are Community Solid Server's. Node Solid Server's are in `nss.py`.
"""

import os
import re
import stat
import time
from pathlib import Path
from urllib.parse import unquote, urlsplit

from overlayd.errors import BadInput, Malformed, Unavailable
from overlayd.solid import media, nss, rdf, urls
from overlayd.solid.dialect import Dialect

# A description of one resource is a few lines; the limit only stops abuse.
MAX_META_BYTES = 1 << 20

# The server's own accounts and keys, which it never serves whatever the rules say.
INTERNAL = ".internal"

# Listing a root of 10,000 pods once for each of them would take minutes, so what the listings of
# large folders showed is kept, once their time of change can be trusted.
_LARGE_FOLDER = 200
_MAX_REMEMBERED_FOLDERS = 64
_SETTLING_NS = 2 * 10**9

_BASE_SUBDOMAIN = "www"
_FORMAT = "http://www.w3.org/ns/ma-ont#format"
_LABEL = "http://www.w3.org/2000/01/rdf-schema#label"
_VALUE = "urn:npm:solid:community-server:meta:value"

# Escaped slashes and backslashes stay escaped on disk, however many times they were escaped.
_DELIMITER = re.compile(r"(%(?:25)*(?:2[Ff]|5[Cc]))")
# So do the characters that Windows forbids in a file name.
_FORBIDDEN = {character: f"%{ord(character):02X}" for character in '<>:"|?*'}
_ESCAPED = re.compile("|".join(_FORBIDDEN.values()))
_PLAIN = re.compile(r"[A-Za-z0-9_.~-]+")
# None of its names starts with a dot, so none is special.
_PLAIN_PATH = re.compile(r"[\w~-][\w.~-]*+(?:/[\w~-][\w.~-]*+)*+", re.ASCII)
_TYPE_SUFFIX = re.compile(r"\$\.[^./]+\Z")


def file_name(segment: str) -> str:
    """The name on disk of one segment of a canonical URL, before any `$.ext` is added."""
    if _PLAIN.fullmatch(segment):
        return segment
    parts = _DELIMITER.split(segment)
    parts[::2] = [unquote(part).translate(str.maketrans(_FORBIDDEN)) for part in parts[::2]]
    return "".join(parts)


def url_segment(name: str) -> str | None:
    """The reverse of `file_name`, or None for a name that no URL leads to."""
    if _PLAIN.fullmatch(name):
        return name
    parts = _DELIMITER.split(name)
    try:
        parts[::2] = [
            urls.encode_segment(_ESCAPED.sub(lambda found: unquote(found[0]), part))
            for part in parts[::2]
        ]
    except UnicodeEncodeError:
        return None
    parts[1::2] = [part.upper() for part in parts[1::2]]
    segment = "".join(parts)
    return segment if file_name(segment) == name else None


def served_name(name: str) -> str:
    """A file's name without the `$.ext` that records its media type."""
    return _TYPE_SUFFIX.sub("", name) if "$" in name else name


def _answers_to(name: str) -> list[str]:
    """The server takes the first file that has the name followed by `$.` and anything at all."""
    return [*(name[: mark.start()] for mark in re.finditer(r"\$(?=\..)", name)), name]


def _host_folder(host: str, own: str) -> str:
    if host == own:
        return _BASE_SUBDOMAIN
    try:
        label = host.removesuffix("." + own).encode().decode("idna")
    except UnicodeError:
        return ""
    return "" if label == _BASE_SUBDOMAIN else label


CSS = Dialect(
    server="Community Solid Server",
    file_name=file_name,
    url_segment=url_segment,
    served_name=served_name,
    answers_to=_answers_to,
    host_folder=_host_folder,
    folder_host=lambda folder, own: own if folder == _BASE_SUBDOMAIN else f"{folder}.{own}",
    private=(INTERNAL,),
    rule_endings=(".acl", ".acr"),
    check_rules=None,
    skips_rule_folders=True,
    has_spellings=True,
    meta_gives_type=True,
)


class Layout:
    """One server's data folder. No method reaches outside it or follows a symbolic link in it.

    The folder itself shows which kind of server keeps it, and whether Node Solid Server gives each
    pod a subdomain.
    """

    def __init__(self, base_url: str, root: Path, *, subdomains: bool = False) -> None:
        self.base_url = urls.container(base_url)
        self.root = Path(root).resolve()
        self._host = urlsplit(self.base_url).hostname or ""
        found = self._recognise(subdomains)
        self.dialect, self.subdomains = found or (CSS, subdomains)
        self._assumed = found is None
        self._typed: dict[str, tuple[int, dict[str, str]]] = {}

    def _recognise(self, subdomains: bool) -> tuple[Dialect, bool] | None:
        if os.path.isdir(self.root / INTERNAL / "setup"):  # Which CSS makes when it starts.
            return CSS, subdomains
        multi_user = nss.is_multi_user(self.root, self._host)
        return (nss.NSS, multi_user) if multi_user or nss.is_single_user(self.root) else None

    def check_dialect(self) -> None:
        """Before rules are read. A server that had never run showed nothing of its kind."""
        if self._assumed and (found := self._recognise(self.subdomains)):
            if found[0] is not self.dialect:
                raise Unavailable(f"The data folder is now {found[0].server}'s. Restart the node.")
            self._assumed = False

    def top_of(self, url: str) -> str | None:
        """The root container above a canonical URL, or None if this server does not hold it."""
        if url.startswith(self.base_url):
            return self.base_url
        if self.subdomains and urls.on_server(url, self.base_url):
            top = urls.origin(url) + self.base_url.removeprefix(urls.origin(self.base_url))
            return top if self._folder_of(top) else None
        return None

    def path_of(self, url: str, media_type: str | None = None) -> Path:
        """The file or folder of a resource, which need not exist.

        With `media_type`, where a document of that type is to be written; without, where it is.
        """
        return Path(self.locate(url, media_type))

    def locate(self, url: str, media_type: str | None = None) -> str:
        """As `path_of`, without the cost of making a `Path`. A folder's ends in a slash."""
        url = urls.canonical(url)
        path = self.stem_of(url)
        if url.endswith("/"):
            return path
        if self.dialect.served_name(path) != path:
            raise BadInput(f"{url} has a dollar sign before its extension. Use another name.")
        if media_type is None:
            found = path if os.path.lexists(path) else self.typed_sibling(path)
        elif media_type != media.type_of(os.path.basename(path)):
            found = f"{path}$.{media.extension_of(media_type)}"
        else:
            found = path
        if found != path and os.path.islink(found):
            raise BadInput(f"{url} is a symbolic link, which is never followed.")
        return found

    def stem_of(self, url: str) -> str:
        """The path of a canonical URL before any suffix is added. A folder's ends in a slash."""
        path = str(self.root)
        for name in self._names(url):
            path = f"{path}/{name}"
            if os.path.islink(path):
                raise BadInput(f"{url} leads through a symbolic link, which is never followed.")
        return path + "/" if url.endswith("/") else path

    def typed_sibling(self, path: str) -> str:
        """The `name$.ext` that stands in for a missing `name`, or else the path as given."""
        folder, name = os.path.split(path)
        try:
            changed = os.stat(folder).st_ctime_ns
            known = self._typed.get(folder)
            if known is None or known[0] != changed:
                settled = time.time_ns() - changed > _SETTLING_NS
                names = os.listdir(folder)
                known = changed, self._by_served_name(names)
                if settled and len(names) >= _LARGE_FOLDER:
                    if len(self._typed) >= _MAX_REMEMBERED_FOLDERS:
                        self._typed.clear()
                    self._typed[folder] = known
        except OSError:
            return path
        return f"{folder}/{known[1].get(name, name)}"

    def url_of(self, path: Path, *, folder: bool | None = None) -> str:
        """The URL of a file or folder. Say `folder` if it may no longer exist."""
        root = os.path.join(self.root, "")
        whole = os.path.join(os.path.normpath(os.path.join(root, path)), "")
        if not whole.startswith(root):
            raise BadInput(f"{path} is outside the data folder {self.root}.")
        names = whole.removeprefix(root).split("/")[:-1]
        if folder is None:
            folder = os.path.isdir(self.root / path)
        top = self.base_url
        if self.subdomains:
            if len(names) < (1 if folder else 2):
                raise BadInput(f"{path} is not in a subdomain's folder.")
            host = self.dialect.folder_host(names.pop(0), self._host)
            if not host:
                raise BadInput(f"{path} is not in a subdomain's folder.")
            top = urls.canonical(top.replace(f"://{self._host}", f"://{host}", 1))
        if names and not folder:
            names[-1] = self.dialect.served_name(names[-1])
        segments = [self.dialect.url_segment(name) for name in names]
        if not all(segments):
            raise BadInput(f"No URL leads to {str(path)!r}. Rename it.")
        return top + "/".join(filter(None, segments)) + ("/" if folder and names else "")

    def content_type(self, path: Path | str) -> str:
        """A document's media type: from its `.meta` file if that gives one, else its extension."""
        return self.declared(path)[0]

    def declared(self, path: Path | str) -> tuple[str, str | None]:
        """A document's media type, and the charset that it was uploaded with, if any."""
        media_type = media.type_of(str(path).rpartition("/")[2])
        if not self.dialect.meta_gives_type:
            return media_type, None
        try:
            meta = self.read(served_name(str(path)) + ".meta", MAX_META_BYTES)
            graph = rdf.parse_metadata(meta, "http://meta.invalid/")
        except (OSError, Malformed):
            return media_type, None
        charset = None
        for node in graph.subjects():
            media_type = next(iter(graph.literals(node, _FORMAT)), media_type)
            if "charset" in graph.literals(node, _LABEL):
                charset = next(iter(graph.literals(node, _VALUE)), None)
        return media_type.partition(";")[0].strip().lower(), charset

    def read(self, path: Path | str, limit: int) -> bytes:
        """A regular file's content. Raises OSError, or Malformed if it is over `limit` bytes."""
        # Without O_NONBLOCK, opening a named pipe would wait for ever.
        descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
        try:
            status = os.fstat(descriptor)
            if not stat.S_ISREG(status.st_mode):
                raise OSError(0, "not a regular file")
            if status.st_size <= limit:
                data = os.read(descriptor, status.st_size + 1)
                if len(data) != status.st_size:  # It has changed, or the read came short.
                    with open(descriptor, "rb", closefd=False) as file:
                        data += file.read(limit + 1 - len(data))
                if len(data) <= limit:
                    return data
            raise Malformed(f"it is larger than {limit:,} bytes")
        finally:
            os.close(descriptor)

    def _folder_of(self, top: str) -> str:
        return self.dialect.host_folder(urlsplit(top).hostname or "", self._host)

    def _by_served_name(self, names: list[str]) -> dict[str, str]:
        typed = sorted((name for name in names if "$." in name), reverse=True)
        return {served: name for name in typed for served in self.dialect.answers_to(name)}

    def _names(self, url: str) -> list[str]:
        top = self.top_of(url)
        if top is None:
            raise BadInput(f"{url} is not on the server {self.base_url}.")
        tail = url.removeprefix(top).removesuffix("/")
        if not self.subdomains and _PLAIN_PATH.fullmatch(tail):
            return tail.split("/")
        names = [self.dialect.file_name(one) for one in tail.split("/")] if url != top else []
        if names and names[0] in self.dialect.private:
            raise BadInput(f"{url} is the server's own storage, not a resource.")
        if self.subdomains:
            names.insert(0, self._folder_of(top))
        if any(name in ("", ".", "..") or "/" in name or "\0" in name for name in names):
            raise BadInput(f"{url} does not name a file.")
        return names
