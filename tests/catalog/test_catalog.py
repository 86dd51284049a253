import trio

from tests.support.network import ALICE, BOB, doc, network, until
from tests.support.oracle import assert_exact, expected


async def test_with_no_memory_for_shelves_readers_at_once_all_get_their_own_views(tmp_path):
    readers = ["public", "authenticated", ALICE, BOB]
    documents = [doc(0, "p", f"d{at}", "knee " * (1 + at), [r]) for at, r in enumerate(readers)]
    async with network(tmp_path, documents, config={"index": {"catalog_megabytes": 0}}) as net:

        async def search(reader):
            for _ in range(40):
                answer = await net.search("knee", reader=reader)
                assert_exact(answer, expected(net.texts(), "knee", reader))

        async with trio.open_nursery() as nursery:
            for reader in [None, ALICE, BOB] * 4:
                nursery.start_soon(search, reader)


async def test_the_words_of_a_deleted_document_leave_the_catalogs_files(tmp_path):
    documents = [doc(0, "p", "kept", "knee"), doc(0, "p", "gone", "gout")]
    async with network(tmp_path, documents, summary="full") as net:
        [parts] = await net.nodes[0].catalog.parts([net.cluster.nodes[0].solid + "p/"])

        def stored():
            files = b"".join(path.read_bytes() for path in net.nodes[0].folder.glob("catalog*"))
            return [part.details in files for part in parts]

        assert parts and all(stored())
        net.delete(documents[1])
        await until(lambda: not any(stored()))
