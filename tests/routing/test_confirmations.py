"""A lease lasts a day, and is never used a minute after its view has changed."""

import pytest
import trio
from msgspec import structs

from overlayd.errors import Unavailable
from overlayd.mesh.membership.roster import Roster
from overlayd.routing.leases import CONFIRM, NOTICE, Leases
from overlayd.routing.table import MAX_MEANS, Reader
from tests.routing.lending import ANONYMOUS, AS_ALICE, AS_BOB, lending
from tests.support.network import ALICE, BOB

READERS = ANONYMOUS, AS_ALICE, AS_BOB


def intercept(mesh, operation, instead=None):
    """Returns the times of a node's calls of one kind. `instead` is given the call to make."""
    call, times = mesh.call, []

    async def intercepted(peer, op, body):
        if op != operation:
            return await call(peer, op, body)
        times.append(trio.current_time())
        return await (instead or (lambda send: send()))(lambda: call(peer, op, body))

    mesh.call = intercepted
    return times


async def lost(_):
    raise Unavailable("the link is down")


async def never_arrives(_):
    await trio.sleep_forever()


def usable(pair):
    return [reader for reader in READERS if pair.terms(reader)]


async def lend_to_all(pair):
    for reader in READERS:
        await pair.lend(reader)


def revoke(pair, name, *, known_to):
    mesh = pair.net.meshes[known_to]
    old = mesh.roster
    rest = [member for member in old.members.values() if member.name != name]
    fields = {"version": old.version + 1, "analyzer": old.analyzer, "founder": known_to}
    mesh.adopt(Roster.issue(pair.net.authority, members=rest, **fields))


async def test_one_call_keeps_every_readers_lease_for_a_day_and_then_all_is_forgotten(
    autojump_clock, monkeypatch
):
    day = 2000  # A whole one takes seconds to simulate. The benchmark does that.
    for module in ("leases", "confirmations", "table"):
        monkeypatch.setattr(f"overlayd.routing.{module}.MAX_KEPT_SECONDS", day)
    async with lending() as pair:
        calls, start = intercept(pair.net.meshes["n0"], CONFIRM), trio.current_time()
        await lend_to_all(pair)
        for second in (*range(1, 200), day - 1):
            await trio.sleep_until(start + second)
            assert pair.terms(AS_ALICE) == {1, 2, 3}
            assert len(usable(pair)) == 3
        assert len(calls) == pytest.approx(day / 25, abs=1)
        # Past half its life, a server that is asked anyway is also asked for a new lease.
        assert len(pair.table.held(AS_ALICE, "n1")) == 3
        await trio.sleep(2)
        assert usable(pair) == []
        await trio.sleep(121)
        assert (pair.table.statistics().bytes, len(pair.leases)) == (0, 0)
        assert calls[-1] < start + day + 1


@pytest.mark.parametrize("fate", [lost, never_arrives])
async def test_a_confirmation_makes_up_for_a_notice_and_spares_other_readers(autojump_clock, fate):
    async with lending() as pair:
        await lend_to_all(pair)
        await trio.sleep(300)
        intercept(pair.net.meshes["n1"], NOTICE, fate)
        pair.catalog.change(BOB)
        await trio.sleep(25)
        for _ in range(200):
            assert usable(pair) == [ANONYMOUS, AS_ALICE]
            await trio.sleep(1)


@pytest.mark.parametrize("seconds", [60, 20])
async def test_a_slow_confirmation_counts_from_when_it_was_asked_for(autojump_clock, seconds):
    async with lending(seconds) as pair:
        await pair.lend(AS_ALICE)
        await trio.sleep(100)
        intercept(pair.net.meshes["n1"], NOTICE, lost)
        changed = trio.Event()

        async def overtaken(send):
            if changed.is_set():
                raise Unavailable("the link is down")
            reply = await send()
            pair.catalog.change(ALICE)
            changed.set()
            await trio.sleep(seconds / 3)
            return reply

        intercept(pair.net.meshes["n0"], CONFIRM, overtaken)
        await changed.wait()
        await trio.sleep(seconds - 0.1)
        assert pair.terms(AS_ALICE)
        await trio.sleep(0.1001)
        assert pair.terms(AS_ALICE) is None


async def test_a_new_lease_that_is_lost_does_not_cancel_the_old_ones_notice(autojump_clock):
    async with lending() as pair:
        await pair.lend(AS_ALICE)
        intercept(pair.net.meshes["n1"], NOTICE, lost)
        pair.catalog.change(ALICE)
        assert await pair.grant(AS_ALICE)
        await trio.sleep(60)
        assert pair.terms(AS_ALICE) is None


async def test_a_late_acknowledgement_does_not_cancel_a_second_notice(autojump_clock):
    async with lending() as pair:

        async def acknowledged_late(send):
            if len(calls) > 1:
                raise Unavailable("the link is down")
            await send()
            await trio.sleep(5)

        calls = intercept(pair.net.meshes["n1"], NOTICE, acknowledged_late)
        for _ in range(2):
            await pair.lend(AS_ALICE)
            assert pair.terms(AS_ALICE)
            pair.catalog.change(ALICE)
            await trio.sleep(1)
        await trio.sleep(59)
        assert pair.terms(AS_ALICE) is None


async def test_with_more_notices_owed_than_fit_nothing_is_confirmed(autojump_clock, monkeypatch):
    monkeypatch.setattr("overlayd.routing.leases.MAX_NOTICE_READERS", 2)
    async with lending() as pair:
        await lend_to_all(pair)
        await trio.sleep(100)
        intercept(pair.net.meshes["n1"], NOTICE, lost)
        pair.leases.end_all()
        await trio.sleep(60)
        assert usable(pair) == []


@pytest.mark.parametrize(("silence", "kept"), [(200, [ANONYMOUS, AS_ALICE]), (700, [])])
async def test_leases_rest_during_a_partition_and_survive_a_short_one(
    autojump_clock, silence, kept
):
    async with lending() as pair:
        await lend_to_all(pair)
        pair.net.cut(["n1"])
        pair.catalog.change(BOB)
        await trio.sleep(silence)
        assert usable(pair) == []
        pair.net.cut([])
        await trio.sleep(60)
        assert (usable(pair), len(pair.leases)) == (kept, len(kept))


async def test_a_server_that_has_forgotten_its_leases_confirms_only_new_ones(autojump_clock):
    async with lending() as pair, trio.open_nursery() as nursery:
        await pair.lend(AS_ALICE)
        await trio.sleep(100)
        # With the same epoch, as if the news of its restart had not come.
        pair.leases = Leases(pair.net.meshes["n1"], pair.catalog, None, pair.env, 60)
        await nursery.start(pair.leases.run)
        await pair.lend(AS_BOB)
        await trio.sleep(60)
        assert usable(pair) == [AS_BOB]
        nursery.cancel_scope.cancel()


async def test_a_server_that_ends_a_lease_for_its_age_says_so(autojump_clock, monkeypatch):
    """As when the entry node's machine has slept, and its clock has not run."""
    monkeypatch.setattr("overlayd.routing.leases.MAX_KEPT_SECONDS", 100)
    async with lending() as pair:
        await pair.lend(AS_ALICE)
        await trio.sleep(90)
        await pair.lend(AS_BOB)
        await trio.sleep(80)
        assert usable(pair) == [AS_BOB]


async def test_a_full_server_makes_room_by_ending_its_oldest_lease(autojump_clock):
    async with lending() as pair:
        pair.leases.limit = 2
        for reader in (ANONYMOUS, AS_ALICE, ANONYMOUS):
            await pair.lend(reader)
        assert await pair.grant(AS_BOB) is None
        await trio.sleep(1)
        await pair.lend(AS_BOB)
        await trio.sleep(100)
        assert (usable(pair), len(pair.leases)) == ([ANONYMOUS, AS_BOB], 2)


@pytest.mark.parametrize("side", ["leases", "confirmations"])
async def test_past_the_limit_on_confirmed_peers_a_lease_lasts_a_minute(
    autojump_clock, monkeypatch, side
):
    monkeypatch.setattr(f"overlayd.routing.{side}.MAX_CONFIRMED_PEERS", 0)
    async with lending() as pair:
        calls = intercept(pair.net.meshes["n0"], CONFIRM)
        await pair.lend(AS_ALICE)
        await trio.sleep(59)
        assert pair.terms(AS_ALICE)
        await trio.sleep(2)
        assert pair.terms(AS_ALICE) is None
        assert len(calls) <= 1


@pytest.mark.parametrize("changes", [{"seconds": 0.001}, {"subscription": None}])
async def test_no_calls_follow_a_very_short_lease_or_one_with_no_subscription(
    autojump_clock, changes
):
    async with lending() as pair:
        calls = intercept(pair.net.meshes["n0"], CONFIRM)
        await pair.lend(AS_ALICE, **changes)
        await trio.sleep(100)
        assert (calls, usable(pair)) == ([], [])


async def test_each_end_forgets_a_revoked_member(autojump_clock):
    async with lending() as pair:
        await lend_to_all(pair)
        await trio.sleep(100)
        revoke(pair, "n0", known_to="n1")
        assert len(pair.leases) == 0
    async with lending() as pair:
        await lend_to_all(pair)
        await trio.sleep(700)
        revoke(pair, "n1", known_to="n0")
        assert usable(pair) == []
        await trio.sleep(61)
        assert pair.table.statistics().bytes == 0


async def test_the_signed_in_filter_travels_once_and_serves_only_accepted_readers(autojump_clock):
    async with lending() as pair:
        public, signed_in, _ = (await pair.lend(AS_ALICE)).filters
        assert pair.terms(AS_BOB) is None
        assert pair.table.held(AS_BOB, "n1") == (public.tag, signed_in.tag)
        # Relays see tags, and this one changes with documents that the anonymous may not read.
        assert pair.table.held(ANONYMOUS, "n1") == (public.tag,)
        sent = [offer.bloom is not None for offer in (await pair.lend(AS_BOB)).filters]
        assert (sent, pair.terms(AS_BOB)) == ([False, False, True], {1, 2, 4})
        await pair.lend(ANONYMOUS)
        assert pair.terms(ANONYMOUS) == {1}


async def test_a_filter_that_is_not_marked_as_shared_stays_with_its_reader(autojump_clock):
    async with lending() as pair:
        offers = (await pair.grant(AS_ALICE)).filters
        await pair.lend(AS_ALICE, filters=[structs.replace(f, signed_in=False) for f in offers])
        assert pair.terms(AS_ALICE) == {1, 2, 3}
        assert pair.table.held(AS_BOB, "n1") == (offers[0].tag,)


async def test_signing_in_anew_needs_a_lease_but_no_filter_and_takes_bounded_room(autojump_clock):
    async with lending() as pair:
        await pair.lend(AS_ALICE)
        for number in range(2 * MAX_MEANS):
            reader = Reader(ALICE, f"app {number}")
            assert pair.terms(reader) is None
            assert [offer.bloom for offer in (await pair.lend(reader)).filters] == [None] * 3
            assert pair.terms(reader) == {1, 2, 3}
        assert pair.table.statistics().rows == MAX_MEANS
