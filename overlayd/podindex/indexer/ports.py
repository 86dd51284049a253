"""What the operator's indexer needs of the parts of a node that stand above it."""

from collections.abc import Callable, Sequence
from typing import Literal, Protocol

from overlayd.podindex.format import Manifest
from overlayd.podindex.indexer.draft import Draft, Request
from overlayd.podindex.reader import Summarised
from overlayd.podindex.store import Store


class ListedPod(Protocol):
    @property
    def url(self) -> str: ...

    @property
    def indexer(self) -> str: ...


class PodListing(Protocol):
    """What the indexer needs of the node's catalog: whose pods are whose, and leaving one out."""

    async def pod(self, url: str) -> ListedPod | None: ...

    async def pods(self) -> Sequence[ListedPod]: ...

    async def mark(self, url: str, state: Literal["live", "failing"]) -> None: ...


class Drafter(Protocol):
    """Has drafts made elsewhere, for as long as they are asked for."""

    @property
    def running(self) -> bool: ...

    async def run(self) -> None: ...

    async def draft(self, request: Request) -> Draft | None: ...


class IndexRegistry(Protocol):
    """What the indexer needs of the node's registry, which takes indexes into the catalog."""

    store_of: Callable[[str], Store]
    on_damage: Callable[[str], None]

    async def adopt(
        self, pod: str, manifest: Manifest, summarised: Summarised | None = None
    ) -> None: ...

    async def refresh(self, pod: str) -> None: ...

    async def remove(self, pod: str) -> None: ...
