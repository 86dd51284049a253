"""What a lease tells an entry node, and what ends it."""

from dataclasses import replace

import pytest
import trio
from msgspec import structs

from overlayd.errors import Unavailable
from overlayd.routing.table import Reader
from tests.routing.lending import ANONYMOUS, AS_ALICE, AS_BOB, TERMS, lending, shelf
from tests.support.network import ALICE


async def test_a_lease_tells_of_one_readers_view_and_serves_one_way_of_signing_in(autojump_clock):
    async with lending() as pair:
        await pair.lend(AS_ALICE)
        assert pair.terms(AS_ALICE) == {1, 2, 3}
        for other in (ANONYMOUS, AS_BOB, Reader(ALICE, "an issuer and an app")):
            assert pair.terms(other) is None
        await pair.lend(ANONYMOUS)
        assert pair.terms(ANONYMOUS) == {1}


@pytest.mark.parametrize(
    ("audience", "kept"),
    [("public", []), ("authenticated", [ANONYMOUS]), (ALICE, [ANONYMOUS, AS_BOB])],
)
async def test_a_change_ends_the_leases_of_exactly_those_who_can_see_it(
    autojump_clock, audience, kept
):
    readers = ANONYMOUS, AS_ALICE, AS_BOB
    async with lending() as pair:
        for reader in readers:
            await pair.lend(reader)
        pair.catalog.change(audience)
        await trio.sleep(1)
        assert [reader for reader in readers if pair.terms(reader)] == kept
        await pair.lend(AS_ALICE)
        assert pair.terms(AS_ALICE) == {1, 2, 3, 5} - {TERMS[audience]}


async def test_a_holder_is_told_until_the_last_moment_of_its_lease(autojump_clock):
    async with lending() as pair:
        await trio.sleep(10)  # So that the lease spans the server's sweep of old holders.
        await pair.lend(AS_ALICE)
        await trio.sleep(58)
        assert pair.terms(AS_ALICE)
        pair.leases.end_all()
        await trio.sleep(0.5)
        assert pair.terms(AS_ALICE) is None


async def test_notices_that_fail_are_sent_again_until_every_reader_is_named(
    autojump_clock, monkeypatch
):
    monkeypatch.setattr("overlayd.routing.leases.MAX_NOTICE_READERS", 2)
    readers = ANONYMOUS, AS_ALICE, AS_BOB
    async with lending() as pair:
        for reader in readers:
            await pair.lend(reader)
        server = pair.net.meshes["n1"]
        call, mended = server.call, trio.current_time() + 14

        async def unreliable(*arguments):
            if trio.current_time() < mended:
                raise Unavailable("the link is down")
            return await call(*arguments)

        server.call = unreliable
        pair.catalog.change("public")
        await trio.sleep(15.1)
        assert not any(map(pair.terms, readers))


@pytest.mark.parametrize(("offered", "lasts"), [(20, 20), (3600, 60)])
async def test_an_unconfirmed_lease_runs_from_when_it_was_asked_for_and_for_a_minute_at_most(
    autojump_clock, offered, lasts
):
    async with lending(offered) as pair:
        asked = pair.table.begin(AS_ALICE)
        await trio.sleep(5)
        pair.store(AS_ALICE, structs.replace(await pair.grant(AS_ALICE), subscription=None), asked)
        await trio.sleep_until(asked + lasts / 2 - 0.1)
        assert pair.table.held(AS_ALICE, "n1") is None
        await trio.sleep_until(asked + lasts - 0.1)
        assert pair.terms(AS_ALICE) and len(pair.table.held(AS_ALICE, "n1")) == 3
        await trio.sleep_until(asked + lasts)
        assert pair.terms(AS_ALICE) is None


async def test_a_renewal_sends_no_filter_again_and_takes_no_more_memory(autojump_clock):
    async with lending() as pair:
        await pair.lend(AS_ALICE)
        before = pair.table.statistics()
        pair.leases.end_all()
        await trio.sleep(800)
        assert [offer.bloom for offer in (await pair.lend(AS_ALICE)).filters] == [None] * 3
        assert (pair.terms(AS_ALICE), pair.table.statistics()) == ({1, 2, 3}, before)


async def test_a_lease_that_lacks_a_filter_or_is_from_before_a_restart_is_not_used(autojump_clock):
    async with lending() as pair:
        *others, own = (await pair.grant(AS_ALICE)).filters
        await pair.lend(AS_ALICE, filters=(*others, structs.replace(own, bloom=None)))
        assert pair.terms(AS_ALICE) is None
        for epoch in (b"an earlier run", b"some other run"):
            await pair.lend(AS_ALICE, epoch=epoch)
            assert pair.terms(AS_ALICE) is None


@pytest.mark.parametrize("delay", [0, 1])
async def test_a_lease_that_arrives_after_its_notice_is_not_used(autojump_clock, delay):
    async with lending() as pair:
        asked, lease = pair.table.begin(AS_ALICE), await pair.grant(AS_ALICE)
        await trio.sleep(delay)
        pair.catalog.change(ALICE)
        await trio.sleep(1)
        pair.store(AS_ALICE, lease, asked)
        assert pair.terms(AS_ALICE) is None


async def test_a_reader_who_was_forgotten_to_save_memory_may_have_missed_a_notice(
    autojump_clock, monkeypatch
):
    async with lending() as pair:
        asked, lease = pair.table.begin(AS_ALICE), await pair.grant(AS_ALICE)
        with monkeypatch.context() as patch:
            patch.setattr("overlayd.routing.table.MAX_TABLE_BYTES", 1000)
            await pair.lend(AS_BOB)
            assert (pair.table.statistics().readers, pair.table.statistics().rows) == (1, 0)
        await trio.sleep(1)
        pair.table.begin(AS_ALICE)
        pair.store(AS_ALICE, lease, asked)
        assert pair.terms(AS_ALICE) is None


async def test_a_newer_public_filter_ends_the_leases_that_came_with_the_old_one(autojump_clock):
    async with lending() as pair:
        await pair.lend(AS_ALICE)
        pair.catalog.shelves["public"] = shelf("public", 5)  # Its notice is lost.
        await pair.lend(AS_BOB)
        assert (pair.terms(AS_ALICE), pair.terms(AS_BOB)) == (None, {2, 4, 5})


async def test_a_readers_own_filter_is_never_kept_as_the_public_one(autojump_clock):
    async with lending() as pair:
        for audience in ("public", "authenticated"):
            pair.catalog.shelves[audience] = replace(shelf(audience, 5), documents=0)
        await pair.lend(AS_ALICE)
        assert pair.table.held(AS_BOB, "n1") == ()
        await pair.lend(AS_BOB)
        assert (pair.terms(AS_ALICE), pair.terms(AS_BOB)) == ({3}, {4})


async def test_a_server_that_could_not_send_its_notices_is_not_skipped(autojump_clock, monkeypatch):
    async with lending() as pair:
        await pair.lend(AS_ALICE)
        with monkeypatch.context() as patch:
            patch.setattr(pair.net.meshes["n0"], "suspected", lambda _: True)
            assert pair.terms(AS_ALICE) is None
        pair.net.kill("n1")
        await trio.sleep(1)
        assert pair.terms(AS_ALICE) is None


async def test_no_lease_is_given_on_a_view_that_is_incomplete_or_out_of_date(autojump_clock):
    async with lending() as pair:
        view = pair.catalog.snapshot(ALICE)
        assert await pair.grant(AS_ALICE, replace(view, loaded=False)) is None
        for fault in ({"failing": True}, {"unsummarised": ["a pod"]}, {}):
            pair.catalog.shelves[ALICE] = replace(shelf(ALICE, 3), **fault)
            assert await pair.grant(AS_ALICE, None if fault else view) is None
        assert len(pair.leases) == 0


async def test_no_lease_is_given_when_lending_is_off(autojump_clock):
    async with lending(seconds=0) as pair:
        assert await pair.grant(AS_ALICE) is None


async def test_a_filter_that_cannot_be_built_means_no_lease_until_it_is_tried_again(autojump_clock):
    async def broken(_):
        raise Unavailable("the pod cannot be read")

    async with lending() as pair:
        await pair.lend(ANONYMOUS)
        pair.env.offload = broken
        assert await pair.grant(AS_ALICE) is None
        del pair.env.offload
        assert await pair.grant(AS_ALICE) is None
        await trio.sleep(6)
        await pair.lend(AS_ALICE)
        assert pair.terms(AS_ALICE) == {1, 2, 3}
