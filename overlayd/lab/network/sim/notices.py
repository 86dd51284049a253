"""A mesh whose notices can be lost or held back, while all its other calls go through."""

import trio

from overlayd.errors import Unavailable
from overlayd.mesh.mesh import Mesh, Reply
from overlayd.routing.leases import NOTICE


class Mishap:
    """What now befalls one node's notices. It outlives the node's runs."""

    def __init__(self) -> None:
        self.lost = False
        self.held: trio.Event | None = None


class MishapMesh(Mesh):
    mishap: Mishap

    async def call(self, peer: str, op: str, body: object) -> Reply:
        if op == NOTICE:
            if self.mishap.held is not None:
                await self.mishap.held.wait()
            if self.mishap.lost:
                raise Unavailable("the notice was lost")
        return await super().call(peer, op, body)
