from urllib.parse import unquote

import pytest
import trio

from overlayd.catalog.catalog import Catalog
from overlayd.catalog.matching import MatchContext
from overlayd.catalog.summary import Keys
from overlayd.env import Env
from overlayd.node.config import Config, Espresso, Solid
from overlayd.node.espresso import open_espresso
from overlayd.podindex.reader import Meter
from overlayd.ranking.analyzer import Analyzers
from overlayd.search.compiler import QueryCompiler
from overlayd.solid.http.client import SolidClient
from overlayd.wire.request import Request
from tests.support.espresso import METAINDEX, READERS, Site, terms
from tests.support.network import until


@pytest.mark.css
async def test_indexes_on_a_real_server_read_the_same_with_and_without_summaries(css_wac):
    site = Site(css_wac.data / "espresso-site", css_wac.url + "espresso-site/")
    documents = [("a.txt", "fly Fly café x", ["public"]), ("b,c.txt", "fly 膝", [READERS[0]])]
    site.add("trie", documents)
    site.add("flat", documents, trie=False)
    settings = Espresso((METAINDEX,), private_files=True)
    env, analyzers, keys = Env(), Analyzers(lambda: "english"), Keys(b"terms", b"ties")
    catalog = Catalog(None, keys, env)

    async def check(source):
        for word in ("fly", "Café", "x", "膝"):
            query = QueryCompiler(MatchContext("n0", keys, analyzers)).compile(
                Request(word), READERS[0]
            )
            found = await source.look_up(query, Meter()).find()
            urls = [
                unquote(pod + p) for (pod, _), names in found.names.items() for p in names.paths
            ]
            rows = dict(zip(urls, found.matches.counts[0].tolist(), strict=True))
            assert found.problem is None
            assert rows and rows == site.rows(terms(word)[0], READERS[0])

    async with SolidClient(timeout=60) as client, trio.open_nursery() as nursery:
        config = Config(solid=Solid(site.url), espresso=settings)
        source = open_espresso(config, client, catalog, env)
        await check(source)
        nursery.start_soon(source.pods.learn, 600)
        pods = (await source.pods.pod_list(Meter())).pods
        await until(lambda: source.pods.summarised(pods) == 2, 120)
        await check(source)
        nursery.cancel_scope.cancel()
    catalog.close()
