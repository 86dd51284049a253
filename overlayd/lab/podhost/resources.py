"""Reading and writing one data folder over HTTP, with the statuses of Community Solid Server.

File operations block the event loop. They are brief, and it makes each conditional write atomic.
"""

import errno
import os
import re
import stat
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from overlayd.errors import BadInput, Malformed
from overlayd.lab.podhost import listing
from overlayd.lab.podhost.http import MAX_BODY_BYTES, HttpError, Request, Response, require_method
from overlayd.lab.podhost.rules import Grants, GraphFetcher, Rules
from overlayd.solid import media, rdf, urls
from overlayd.solid.access.modes import ACL, APPEND, MAX_RULES_BYTES, READ, WRITE
from overlayd.solid.layout import Layout, served_name

METHODS = ("GET", "HEAD", "PUT", "DELETE", "OPTIONS")

_MEDIA_TYPE = re.compile(r"[a-z0-9!#$&^_.+-]+/[a-z0-9!#$&^_.+-]+")
_FORMAT = "http://www.w3.org/ns/ma-ont#format"


class Resources:
    def __init__(self, layout: Layout, fetch_graph: GraphFetcher) -> None:
        self._layout = layout
        self._rules = Rules(layout, fetch_graph)

    async def handle(self, request: Request, url: str, agent: str | None) -> Response:
        require_method(request, *METHODS)
        with _as_statuses():
            self._check_name(url)
            if request.method == "PUT":
                return await self._put(request, url, agent)
            if request.method == "DELETE":
                return await self._delete(request, url, agent)
            return self._get(request.headers, url, agent, await self._rules.grants(url))

    async def get_public(self, url: str) -> Response:
        """What an anonymous GET gives. Groups cannot matter to it, so they cannot recurse."""
        try:
            with _as_statuses():
                self._check_name(url)
                return self._get({}, url, None, await self._rules.grants(url, groups=False))
        except HttpError as error:
            return error.response

    def _check_name(self, url: str) -> None:
        names = url.removeprefix(self._layout.base_url).split("/")
        if names[0] == listing.INTERNAL:
            raise HttpError(403, "This folder belongs to the server.")
        above = [*names[:-1], names[-1].rpartition(".")[0] if _is_auxiliary(url) else ""]
        if any(map(_is_auxiliary, above)):
            raise HttpError(400, "Names that end in .acl or .meta have nothing below or beside.")

    def _find(self, url: str) -> tuple[Path, os.stat_result | None]:
        path = self._layout.path_of(url)
        try:
            status = path.lstat()
        except (FileNotFoundError, NotADirectoryError):
            return path, None
        is_right_kind = stat.S_ISDIR if url.endswith("/") else stat.S_ISREG
        return path, status if is_right_kind(status.st_mode) else None

    async def _require(self, url: str, agent: str | None, mode: str) -> None:
        if mode not in (await self._rules.grants(url)).modes(agent):
            raise _denied(agent)

    def _get(
        self, conditions: dict[str, str], url: str, agent: str | None, grants: Grants
    ) -> Response:
        modes = grants.modes(agent)
        if READ not in modes:
            raise _denied(agent)
        path, status = self._find(url)
        if status is None:
            raise HttpError(404, "There is no such resource.")
        types: tuple[str, ...] = (listing.RESOURCE,)
        if url.endswith("/"):
            types = listing.CONTAINER_TYPES
            if listing.is_storage(self._layout, path, url):
                types += (listing.STORAGE,)
            kind, body = rdf.TURTLE, listing.describe(self._layout, path, types)
        else:
            kind, body = self._layout.content_type(path), self._layout.read(path, MAX_BODY_BYTES)
        links = [f'<{name}>; rel="type"' for name in types]
        if not _is_auxiliary(url):
            links.append(f'<{url}.acl>; rel="acl"')
        tag = _etag(status)
        headers = {
            "ETag": tag,
            "Last-Modified": time.strftime(
                "%a, %d %b %Y %H:%M:%S GMT", time.gmtime(status.st_mtime)
            ),
            "Link": ", ".join(links),
            "WAC-Allow": _wac_allow(user=modes, public=grants.modes(None)),
        }
        if "if-match" in conditions and not _matches(conditions["if-match"], tag):
            raise _changed()
        if _matches(conditions.get("if-none-match", ""), tag):
            return Response(304, headers)
        headers["Content-Type"] = kind if _MEDIA_TYPE.match(kind) else media.UNKNOWN
        # Pods share an origin with the sign-in page, so their HTML must not run scripts.
        headers["Content-Security-Policy"] = "sandbox"
        return Response(200, headers, body)

    async def _put(self, request: Request, url: str, agent: str | None) -> Response:
        await self._require_put(url, agent)
        if url.endswith(".meta"):
            raise HttpError(405, "Metadata cannot be written with PUT.")
        body = await request.read(MAX_RULES_BYTES if url.endswith(".acl") else MAX_BODY_BYTES)
        # The rules may have changed while the body arrived.
        await self._require_put(url, agent)
        return self._write(request, url, body)

    def _write(self, request: Request, url: str, body: bytes) -> Response:
        old, status = self._find(url)
        _check_conditions(request, status)
        if status is None and os.path.lexists(old):
            raise HttpError(409, "A document and a container cannot share a name.")
        if not url.endswith("/"):
            self._store(url, old, _media_type(request, url, body), body)
        elif status is None:
            old.mkdir(parents=True)
        else:
            raise HttpError(409, "A container that exists cannot be replaced.")
        return Response(205) if status else Response(201, {"Location": url})

    async def _require_put(self, url: str, agent: str | None) -> None:
        await self._require(url, agent, WRITE)
        if _is_auxiliary(url):
            url = url[: url.rindex("/") + 1]
        while self._find(url)[1] is None and (parent := urls.parent(url)):
            await self._require(parent, agent, APPEND)
            url = parent

    def _store(self, url: str, old: Path, kind: str, body: bytes) -> None:
        path = self._layout.path_of(url, kind)
        path.parent.mkdir(parents=True, exist_ok=True)
        meta = path.with_name(served_name(path.name) + ".meta")
        if media.type_of(path.name) == kind:
            meta.unlink(missing_ok=True)
        else:
            self._replace(meta, f'<{url}> <{_FORMAT}> "{kind}".\n'.encode())
        self._replace(path, body)
        if old != path:
            old.unlink(missing_ok=True)

    def _replace(self, path: Path, content: bytes) -> None:
        # Scratch files stay outside every pod, where watchers and listings never see them.
        scratch_folder = self._layout.root / listing.INTERNAL / "tempFiles"
        scratch_folder.mkdir(parents=True, exist_ok=True)
        descriptor, scratch = tempfile.mkstemp(dir=scratch_folder)
        try:
            with open(descriptor, "wb") as file:
                file.write(content)
            # The file system's own clock is too coarse to give each write a new ETag.
            now = time.time_ns()
            os.utime(scratch, ns=(now, now))
            os.replace(scratch, path)
        except OSError:
            os.unlink(scratch)
            raise

    async def _delete(self, request: Request, url: str, agent: str | None) -> Response:
        modes = (await self._rules.grants(url)).modes(agent)
        parent = None if _is_auxiliary(url) else urls.parent(url)
        above = (await self._rules.grants(parent)).modes(agent) if parent else modes
        path, status = self._find(url)
        if status is None and READ in modes + above:
            raise HttpError(404, "There is no such resource.")
        if status is None or WRITE not in modes or WRITE not in above:
            raise _denied(agent)
        if url.endswith(".meta"):
            raise HttpError(405, "Metadata goes only with its resource.")
        if url.endswith(("/", "/.acl")):
            folder = path if url.endswith("/") else path.parent
            top = url.removesuffix(".acl")
            if folder == self._layout.root or listing.is_storage(self._layout, folder, top):
                raise HttpError(405, "A pod's root and its ACL cannot be deleted.")
        _check_conditions(request, status)
        if url.endswith("/"):
            children = list(path.iterdir())
            if not all(_is_auxiliary(served_name(child.name)) for child in children):
                raise HttpError(409, "Only an empty container can be deleted.")
            for child in children:
                child.unlink()
            path.rmdir()
        else:
            # The document goes first, so that it is never seen without its own rules.
            path.unlink()
            for suffix in listing.AUXILIARY:
                self._layout.path_of(url + suffix).unlink(missing_ok=True)
        return Response(205)


@contextmanager
def _as_statuses() -> Iterator[None]:
    try:
        yield
    except BadInput as error:
        raise HttpError(400, str(error)) from None
    except Malformed as error:
        raise HttpError(500, f"The resource cannot be served: {error}.") from None
    except FileNotFoundError:
        raise HttpError(404, "There is no such resource.") from None
    except (FileExistsError, NotADirectoryError, IsADirectoryError):
        raise HttpError(409, "A document and a container cannot share a name.") from None
    except OSError as error:
        status = {errno.ENAMETOOLONG: 414, errno.ENOSPC: 507}.get(error.errno or 0, 500)
        raise HttpError(status, f"The data folder cannot be used: {error.strerror}.") from None


def _is_auxiliary(name: str) -> bool:
    return name.endswith(listing.AUXILIARY)


def _denied(agent: str | None) -> HttpError:
    if agent is None:
        return HttpError(401, "Sign in first.", {"WWW-Authenticate": 'DPoP scope="openid webid"'})
    return HttpError(403, "The access rules do not allow this.")


def _changed() -> HttpError:
    return HttpError(412, "The resource is not in the state that the request expects.")


def _wac_allow(**groups: list[str]) -> str:
    return ",".join(
        f'{who}="{" ".join(sorted(mode.removeprefix(ACL).lower() for mode in modes))}"'
        for who, modes in groups.items()
        if modes
    )


def _etag(status: os.stat_result) -> str:
    identity = zlib.crc32(b"%d %d %d" % (status.st_ino, status.st_size, status.st_ctime_ns))
    return f'"{status.st_mtime_ns:x}{identity:08x}"'


def _matches(condition: str, tag: str | None) -> bool:
    return tag is not None and any(one.strip() in ("*", tag) for one in condition.split(","))


def _check_conditions(request: Request, status: os.stat_result | None) -> None:
    tag = _etag(status) if status else None
    if "if-match" in request.headers and not _matches(request.headers["if-match"], tag):
        raise _changed()
    if _matches(request.headers.get("if-none-match", ""), tag):
        raise _changed()


def _media_type(request: Request, url: str, body: bytes) -> str:
    kind = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if not _MEDIA_TYPE.fullmatch(kind):
        raise HttpError(400, "Give the document's Content-Type.")
    if url.endswith(".acl"):
        try:
            rdf.parse(body, url, kind)
        except Malformed as error:
            raise HttpError(400, f"The ACL was not stored: {error}.") from None
    return kind
