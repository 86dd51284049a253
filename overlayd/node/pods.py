"""What owners ask of a node: to register a pod, to withdraw it, and how it stands."""

from overlayd.catalog.catalog import Catalog
from overlayd.catalog.database import PodRecord
from overlayd.catalog.registry import NOT_THE_OWNER, Registry
from overlayd.errors import BadInput, Refused, Unavailable
from overlayd.podindex.indexer.operator import OperatorIndexer
from overlayd.podindex.settings import SETTINGS, load_settings
from overlayd.podindex.store import remove
from overlayd.solid import urls


class Pods:
    """Takes an owner's request to the registry, or to the operator's indexer."""

    def __init__(
        self,
        server: str | None,
        registry: Registry,
        catalog: Catalog,
        operator: OperatorIndexer | None,
    ) -> None:
        self._server = server
        self._registry = registry
        self._catalog = catalog
        self._operator = operator

    async def register(self, pod: str, owner: str) -> PodRecord:
        pod = self._ours(pod)
        content = await self._registry.store_of(pod).get(SETTINGS)
        settings = None if content is None else load_settings(content)
        if settings is None or settings.indexer == "owner":
            if self._operator:
                await self._operator.let_go(pod)
            await self._registry.register(pod, owner)
        elif settings.owner != owner:
            raise Refused("Only the WebID that opted a pod in can register it.")
        elif self._operator is None:
            raise BadInput(
                "This node does not read its server's data folder, so it cannot index pods. "
                "Index the pod yourself: leave out --indexer operator."
            )
        elif not self._operator.covers(pod):
            raise BadInput(
                "This node does not look for subdomain pods in its server's data folder. "
                "Its operator should set solid.subdomains; until then, use --indexer owner."
            )
        else:
            await self._operator.index_now(pod)
        record = await self._catalog.pod(pod)
        if record is None:
            raise Unavailable("The pod was withdrawn while it was being registered.")
        return record

    async def withdraw(self, pod: str, owner: str) -> None:
        pod = self._ours(pod)
        record = await self._catalog.pod(pod)
        if record and record.owner != owner:
            # Another owner may have deleted the index, which withdraws the pod just as well.
            await self._registry.refresh(pod)
            if await self._catalog.pod(pod):
                raise Refused(NOT_THE_OWNER)
        elif record and record.indexer == "operator" and self._operator:
            # While the opt-in stands, the pod would be indexed again.
            store = self._registry.store_of(pod)
            if SETTINGS in await store.names():
                await store.delete(SETTINGS)
            await self._operator.let_go(pod)
            await remove(store, [name for name in await store.names() if name.endswith(".gz")])
        elif record:
            await self._registry.remove(pod, owner)
        else:
            await self._registry.refresh(pod)

    def _ours(self, pod: str) -> str:
        if self._server is None:
            raise BadInput("This node has no Solid server. Use the node beside the pod's server.")
        pod = urls.container(pod)
        if not urls.on_server(pod, self._server):
            raise BadInput(
                f"This node indexes pods on {self._server} only. "
                "Give the address of the node beside the pod's server, with --via."
            )
        return pod
