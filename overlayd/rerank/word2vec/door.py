"""All of Word2Vec that a node loads until a model is trained or asked for."""

from pathlib import Path
from typing import TYPE_CHECKING

import trio

from overlayd.errors import Refused
from overlayd.mesh.mesh import Mesh
from overlayd.search.gate import Gate
from overlayd.search.leaf.local import Local

if TYPE_CHECKING:
    from overlayd.rerank.word2vec.worker import Keeper

OPERATION = "word2vec"
FOLDER = "word2vec"


class Door:
    def __init__(self, mesh: Mesh, local: Local, gate: Gate, folder: Path | None) -> None:
        self._parts = mesh, local, gate
        self._folder = folder and folder / FOLDER
        self._keeper: Keeper | None = None
        self._opened = trio.Event()
        mesh.serve(OPERATION, lambda sender, body: self.open().on_call(sender, body))

    def open(self) -> "Keeper":
        if self._keeper is None:
            from overlayd.rerank.word2vec.worker import Keeper

            if self._folder is None:
                raise Refused("it has no folder in which to keep models")
            self._keeper = Keeper(*self._parts, self._folder)
            self._opened.set()
        return self._keeper

    async def run(self) -> None:
        # Stored models must be watched from the start, whether or not anyone searches with them.
        if not (self._folder and any(self._folder.glob("*"))):
            await self._opened.wait()
        await self.open().run()
