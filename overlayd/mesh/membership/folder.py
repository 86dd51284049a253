"""The files under `mesh/` in a node's folder. All are private to their owner."""

import base64
import binascii
import contextlib
import fcntl
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from overlayd.errors import BadInput, OverlaydError
from overlayd.files import write_atomically
from overlayd.mesh import keys
from overlayd.mesh.addresses import Address
from overlayd.mesh.keys import FORMAT, Key, NodeKey, Signed
from overlayd.mesh.membership.roster import Roster
from overlayd.wire import schema
from overlayd.wire.schema import Count, NodeName, Seconds

T = TypeVar("T")

# An Ed25519 private key in PKCS #8 is this prefix and the seed (RFC 8410).
_PKCS8_PREFIX = bytes.fromhex("302e020100300506032b657004220420")
_PEM_HEADING = f"overlayd format {FORMAT}\n"


class Identity(schema.Message, frozen=True):
    """The contents of `identity.cbor`."""

    format: Count
    name: NodeName
    authority: Key
    term_key: Key
    founder_address: Address | None = None


class Certificates(schema.Message, frozen=True):
    """The authority's certificate and this node's, in DER, and the dates of the latter."""

    format: Count
    authority: bytes
    node: bytes
    issued: Seconds
    expires: Seconds


class _Authority(schema.Message, frozen=True):
    format: Count
    seed: Key


class _Roster(schema.Message, frozen=True):
    format: Count
    roster: Signed


class _Records(schema.Message, frozen=True):
    format: Count
    records: tuple[Signed, ...]


class MeshFolder:
    """Reads and writes a node's key, certificates, roster and cached records."""

    def __init__(self, folder: Path, *, part: str = "mesh") -> None:
        self.folder = folder
        self.path = folder / part
        # OpenSSL loads a key and its certificate only from files, and only as PEM.
        self.key_file = self.path / "node.key"
        self.certificate_file = self.path / "node.pem"

    @contextlib.contextmanager
    def creating(self) -> Iterator["MeshFolder"]:
        """A scratch folder that takes this one's place if all goes well, and else vanishes."""
        made: list[Path] = []
        scratch = None
        try:
            if self.path.exists():
                raise BadInput(
                    f"{self.folder} already holds a node. Choose another folder with --node."
                )
            made = [p for p in (self.folder, *self.folder.parents) if not p.exists()]
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            scratch = Path(tempfile.mkdtemp(dir=self.folder, prefix=".mesh."))
            yield MeshFolder(self.folder, part=scratch.name)
            scratch.rename(self.path)
        except BaseException as error:
            if scratch:
                shutil.rmtree(scratch, ignore_errors=True)
            for path in made:
                with contextlib.suppress(OSError):
                    path.rmdir()
            if isinstance(error, OSError):
                raise BadInput(f"Cannot make a node in {self.folder}: {error.strerror}.") from None
            raise

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keeps the daemon and commands from issuing two rosters under one version."""
        self.identity()
        descriptor = os.open(self.path, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield
        finally:
            os.close(descriptor)

    def populate(
        self, identity: Identity, key: NodeKey, roster: Roster, certificates: Certificates
    ) -> None:
        self.write("identity.cbor", identity)
        self._write(self.key_file, _pem("PRIVATE KEY", _PKCS8_PREFIX + key.seed))
        self.save_roster(roster)
        self.save_certificates(certificates)

    def identity(self) -> Identity:
        if not os.path.lexists(self.path):
            raise BadInput(f"{self.folder} holds no node. Make one with `overlayd init`.")
        return self.read("identity.cbor", Identity)

    def node_key(self) -> NodeKey:
        match = re.search(rb"KEY-----(.*?)-----END", self._read(self.key_file), re.DOTALL)
        with contextlib.suppress(binascii.Error):
            der = base64.b64decode(match[1]) if match else b""
            if der[:-32] == _PKCS8_PREFIX:
                return NodeKey(der[-32:])
        raise damaged(self.key_file, "it holds no Ed25519 key")

    def authority_key(self) -> NodeKey:
        return NodeKey(self.read("authority.cbor", _Authority).seed)

    def save_authority_key(self, key: NodeKey) -> None:
        self.write("authority.cbor", _Authority(FORMAT, key.seed))

    def roster(self) -> Roster:
        authority, signed = self.identity().authority, self.read("roster.cbor", _Roster).roster
        try:
            return Roster(signed, authority)
        except OverlaydError as error:
            raise damaged(self.path / "roster.cbor", str(error)) from None

    def save_roster(self, roster: Roster) -> None:
        self.write("roster.cbor", _Roster(FORMAT, roster.signed))

    def certificates(self) -> Certificates:
        return self.read("certificates.cbor", Certificates)

    def save_certificates(self, certificates: Certificates) -> None:
        # In this order, a crash in between only causes another renewal.
        self._write(self.certificate_file, _pem("CERTIFICATE", certificates.node))
        self.write("certificates.cbor", certificates)

    def load_records(self) -> Sequence[Signed]:
        # Only a cache: without it a node starts from the founder's address.
        with contextlib.suppress(BadInput):
            return self.read("records.cbor", _Records).records
        return ()

    def save_records(self, records: Sequence[Signed]) -> None:
        self.write("records.cbor", _Records(FORMAT, tuple(records)))

    def save(self, roster: Roster, records: Sequence[Signed]) -> None:
        with self.locked():
            if roster.version > self.roster().version:
                self.save_roster(roster)
        self.save_records(records)

    def read(self, name: str, kind: type[T]) -> T:
        content = self._read(self.path / name)
        try:
            return keys.load_versioned(content, kind, "it")
        except OverlaydError as error:
            raise damaged(self.path / name, str(error)) from None

    def write(self, name: str, message: schema.Message) -> None:
        self._write(self.path / name, schema.dump(message))

    def make_seal(self, name: str) -> str:
        """Make an empty file, and return a stamp that no copy of it will have."""
        self._write(self.path / name, b"")
        return _stamp(self.path / name)

    def is_sealed(self, name: str, stamp: str) -> bool:
        try:
            return _stamp(self.path / name) == stamp
        except FileNotFoundError:
            return False

    @staticmethod
    def _read(path: Path) -> bytes:
        try:
            return path.read_bytes()
        except OSError as error:
            raise BadInput(f"Cannot read {path}: {error.strerror}.") from None

    def _write(self, path: Path, content: bytes) -> None:
        try:
            if path.parent != self.path:
                path.parent.mkdir(mode=0o700, exist_ok=True)
            write_atomically(path, content)
        except OSError as error:
            raise OverlaydError(f"Cannot write {path}: {error.strerror}.") from None


def damaged(path: Path, reason: str) -> BadInput:
    if reason.endswith("Upgrade overlayd."):
        return BadInput(f"Cannot use {path}: {reason}")
    return BadInput(
        f"{path} is damaged: {reason}. Restore it from a backup, or join again in a new folder."
    )


def _stamp(path: Path) -> str:
    """The system sets both numbers, and no tool that restores files can."""
    status = path.stat()
    return f"{status.st_ino} {status.st_ctime_ns}"


def _pem(label: str, der: bytes) -> bytes:
    text = base64.b64encode(der).decode()
    lines = "".join(text[at : at + 64] + "\n" for at in range(0, len(text), 64))
    return f"{_PEM_HEADING}-----BEGIN {label}-----\n{lines}-----END {label}-----\n".encode()
