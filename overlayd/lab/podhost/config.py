"""What one pod host process serves."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import msgspec

from overlayd.errors import BadInput
from overlayd.files import write_atomically
from overlayd.solid.readers import check_webid

VERSION = 1
# Every key and password of the lab derives from the secret, so it must not be guessable.
MIN_SECRET_BYTES = 16


@dataclass(frozen=True)
class Server:
    port: int  # 0 takes any free port.
    folder: Path | None = None  # With no folder, the server is only an issuer.


@dataclass(frozen=True)
class DemoReader:
    """Someone whom the sign-in page offers, with no password."""

    name: str
    webid: str


@dataclass(frozen=True)
class HostConfig:
    secret: bytes = field(repr=False)
    servers: tuple[Server, ...]
    readers: tuple[DemoReader, ...] = ()

    def __post_init__(self) -> None:
        if len(self.secret) < MIN_SECRET_BYTES:
            raise BadInput(f"The lab secret is short. Give {MIN_SECRET_BYTES} or more bytes.")
        if not self.servers:
            raise BadInput("The pod host has nothing to serve. List at least one server.")
        for reader in self.readers:
            check_webid(reader.webid)


class _Versioned(msgspec.Struct):
    version: int


class _StoredServer(msgspec.Struct):
    port: Annotated[int, msgspec.Meta(ge=0, le=65535)]
    folder: str | None = None


class _Stored(_Versioned):
    secret: str
    servers: list[_StoredServer]
    readers: tuple[DemoReader, ...] = ()


def base_url(port: int) -> str:
    # Solid's token verifiers allow plain HTTP for `localhost`, but not for 127.0.0.1.
    return f"http://localhost:{port}/"


def write_config(path: Path, config: HostConfig) -> None:
    """The file holds the lab secret, so only its owner may read it."""
    servers = [
        _StoredServer(server.port, str(server.folder.absolute()) if server.folder else None)
        for server in config.servers
    ]
    stored = _Stored(VERSION, config.secret.hex(), servers, config.readers)
    write_atomically(path, msgspec.json.format(msgspec.json.encode(stored)) + b"\n", mode=0o600)


def read_config(path: Path) -> HostConfig:
    """Relative folders are taken from the file's own folder."""
    try:
        data = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
        version = msgspec.json.decode(data, type=_Versioned).version
        if version > VERSION:
            raise BadInput(f"{path} has version {version}, from a later release. Upgrade overlayd.")
        stored = msgspec.json.decode(data, type=_Stored)
        secret = bytes.fromhex(stored.secret)
    except OSError as error:
        raise BadInput(f"Cannot read {path}: {error.strerror}.") from None
    except (msgspec.DecodeError, ValueError) as error:
        raise BadInput(
            f"{path} is not a pod host's configuration: {error}. Write it as "
            '{"version": 1, "secret": HEX, "servers": [{"port": 3000, "folder": "pods"}]}.'
        ) from None
    servers = tuple(
        Server(server.port, path.parent / server.folder if server.folder else None)
        for server in stored.servers
    )
    return HostConfig(secret, servers, stored.readers)
