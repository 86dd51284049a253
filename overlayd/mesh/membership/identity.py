"""Who this node is, and what it was given at admission."""

from dataclasses import dataclass, field
from pathlib import Path

from overlayd.mesh import keys
from overlayd.mesh.keys import NodeKey
from overlayd.mesh.membership.folder import Certificates, MeshFolder
from overlayd.mesh.membership.roster import Roster


@dataclass(frozen=True)
class Membership:
    """This node's name and keys, and the roster that lists it.

    As of loading. A running Mesh has the current roster.
    """

    name: str
    key: NodeKey
    roster: Roster
    # Keys the hashes of terms, throughout the network.
    term_key: bytes = field(repr=False)
    certificates: Certificates | None = None
    founder_address: str | None = None

    @property
    def id(self) -> str:
        return keys.node_id(self.key.public).hex()

    @property
    def tie_key(self) -> bytes:
        """Keys the hashes that order tied hits. No other node knows it."""
        return self.key.derive(b"mesh/ties")

    @classmethod
    def load(cls, folder: Path) -> "Membership":
        files = MeshFolder(folder)
        identity = files.identity()
        return cls(
            name=identity.name,
            key=files.node_key(),
            roster=files.roster(),
            term_key=identity.term_key,
            certificates=files.certificates(),
            founder_address=identity.founder_address,
        )
