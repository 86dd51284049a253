import os
import re
import shlex
import subprocess
import sys
from dataclasses import replace

import pytest
import trio

from overlayd.catalog import catalog
from overlayd.catalog.operators import Operators
from overlayd.cli import main
from overlayd.lab.data import oracle, workload
from overlayd.lab.data.corpus import Document
from overlayd.lab.faults import pauses
from overlayd.lab.faults.experiment import play
from overlayd.lab.faults.schedule import KINDS, LEASING, Ask, Edit, Fault, draw
from overlayd.routing.confirmations import Confirmations
from overlayd.routing.leases import Leases, _Subscription
from overlayd.search.entry.coordinator import Coordinator
from overlayd.search.entry.scatter import ScatterGather

PAUSES, STALE = "--pauses --servers 4 --faults ", "wrong: .*(total|scores)"


def test_the_oracle_gives_scores_worked_out_by_hand():
    documents = {
        "a": Document(0, "p", "a", b"knee knee pain", ("public",)),
        "b": Document(1, "p", "b", b"hip", ("authenticated",)),
        "c": Document(1, "p", "c", b"knee", ("https://other.example/#me",)),
    }
    # N = 2, df = 1, tf = 2, and the length is 1.5 times the mean: ln 2 * 4.4 / 3.65.
    truth = oracle.matches(documents, oracle.Search("https://me.example/#me", ("knee",)))
    assert {url: match.score for url, match in truth.items()} == pytest.approx({"a": 0.8355747})


def test_simulated_schedules_give_no_wrong_or_needlessly_partial_answer():
    # Seed 125 cancels a round just as its lease is being granted.
    schedules = [draw(seed, {}) for seed in (*range(24), 125)]
    outcomes = [play(schedule, "sim") for schedule in schedules]
    assert [(o.seed, o.findings) for o in outcomes if o.findings] == []
    assert {fault.kind for s in schedules for fault in s.faults} == set(KINDS) - {"edit"}
    assert sum(o.complete for o in outcomes) > sum(o.partial for o in outcomes) > 30


def test_with_the_summary_full_phrases_exclusions_and_cohorts_come_through_faults():
    schedules = [draw(seed, {"summary": "full"}) for seed in range(12)]
    outcomes = [play(schedule, "sim") for schedule in schedules]
    assert [(o.seed, o.findings) for o in outcomes if o.findings] == []
    found = [line for o in outcomes for line in o.trace if re.search(r": [1-9]\d* of", line)]
    for mark in ('"', "*", " -", "server:", "by pod"):
        assert any(mark in line.partition(", top")[0] for line in found), mark
    assert sum(o.partial for o in outcomes) > 10


def test_after_a_pause_servers_are_still_skipped_and_no_answer_is_stale():
    # Seed 4 stops a node while it writes an index.
    schedules = [pauses.draw(seed, {"servers": 4}) for seed in (0, 2, 4, 12)]
    outcomes = [play(schedule, "sim") for schedule in schedules]
    assert [(o.seed, o.findings) for o in outcomes if o.findings] == []
    assert {fault.kind for s in schedules for fault in s.faults} >= set(LEASING)
    assert sum(o.skipped_after_a_pause for o in outcomes) > 20


def test_a_fault_that_only_a_simulation_with_pauses_has_is_refused_elsewhere(capsys):
    for flags in ([], ["--pauses", "--backend", "real"]):
        assert main(["lab", "faults", "--faults", "overflow", *flags]) == 2
        assert "needs --pauses, and the back end sim" in capsys.readouterr().err


def test_a_seed_replays_exactly_in_another_process():
    here = [play(draw(seed, {}), "sim").digest for seed in (7, 8, 9)]
    command = [sys.executable, "-m", "overlayd", "lab", "faults", "--trace"]
    command += ["--seed", "7", "--schedules", "3"]
    environment = {**os.environ, "PYTHONHASHSEED": "12345"}
    there = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert re.findall(r"digest (\w+)", there.stdout) == here
    assert len(set(here)) == 3


def test_real_daemons_come_through_a_partition_a_move_a_pause_and_an_edit():
    drawn = draw(0, {"servers": 3, "topology": "line", "summary": "counts", "delay": 1})
    search = oracle.Search(workload.RESEARCHER, ("key0",), top=None)
    new = Document(2, "p0", "new.txt", b"key0 key0", ("public",))
    # The partition outlasts the first query, even if a busy machine starts that seconds late.
    faults = [Fault(0, "partition", (2,), 5), Fault(5.5, "move", (1,), 0)]
    schedule = replace(
        drawn,
        faults=[*faults, Fault(5.5, "pause", (2,), 0.5)],
        edits=[Edit(0, None, new)],
        asks=[Ask(0.1, 0, search, "flood", 1)],
        last_asks=[Ask(0, 0, search, "guided", 30)],
    )
    outcome = play(schedule, "real")
    assert [finding for finding in outcome.findings if finding.kind == "wrong"] == []
    assert (outcome.partial, outcome.complete) == (1, 1), outcome.trace


def hide_failures(monkeypatch):
    drop = Coordinator._drop

    def silently(self, node, reason):
        drop(self, node, reason)
        del self.problems[node]

    monkeypatch.setattr(Coordinator, "_drop", silently)


def share_the_researchers_view(monkeypatch):
    monkeypatch.setattr(catalog, "audiences_of", lambda _: ("public", workload.RESEARCHER))


def forget_skipped_servers(monkeypatch):
    totals = Coordinator.totals

    def without(self):
        self._skipped = {}
        return totals(self)

    monkeypatch.setattr(Coordinator, "totals", without)


def send_no_notices(monkeypatch):
    monkeypatch.setattr(Leases, "_on_change", lambda *_: None)


def confirm_despite_a_missed_notice(monkeypatch):
    monkeypatch.setattr(_Subscription, "missed", lambda _: ())


def take_a_notice_in_flight_for_delivered(monkeypatch):
    monkeypatch.setattr(_Subscription, "missed", lambda self: tuple(self.owed))


def make_room_without_notice(monkeypatch):
    def silently(self):
        for subscription in self._subscriptions.values():
            subscription.holders.clear()

    monkeypatch.setattr(Leases, "_make_room", silently)


def keep_leases_through_a_change_of_trust(monkeypatch):
    monkeypatch.setattr(Leases, "end_all", lambda _: None)


def need_no_confirmation(monkeypatch):
    monkeypatch.setattr(Confirmations, "keep", lambda *_: None)
    monkeypatch.setattr(Confirmations, "as_of", lambda *_: trio.current_time())


def take_a_phrase_for_its_first_word(monkeypatch):
    find = Operators._phrase

    def first(self, phrase, *rest):
        return find(self, replace(phrase, words=phrase.words[:1]), *rest)

    monkeypatch.setattr(Operators, "_phrase", first)


def never_go_round_a_relay(monkeypatch):
    send = ScatterGather.send

    async def once(self, step, nodes, *arguments, **options):
        replies = await send(self, step, nodes, *arguments, **options)
        for node in replies.receipts.keys() & {
            n for n, by in self._plan.via.items() if by in replies.missing
        }:
            del replies.receipts[node]
            replies.missing[node] = "its relay failed"
        return replies

    monkeypatch.setattr(ScatterGather, "send", once)


@pytest.mark.parametrize(
    ("plant", "flags", "said"),
    [
        (hide_failures, "--faults kill", "wrong: .*(total|scores)"),
        (share_the_researchers_view, "", "wrong: .*outside the reader's view"),
        (forget_skipped_servers, "--summary counts", "wrong: .*scores"),
        (send_no_notices, "--faults edit --summary counts", "wrong: .*(total|scores)"),
        (confirm_despite_a_missed_notice, PAUSES + "lost-notices,edit", STALE),
        (take_a_notice_in_flight_for_delivered, PAUSES + "late-notices,edit", STALE),
        (need_no_confirmation, PAUSES + "lost-notices,edit", STALE),
        (make_room_without_notice, PAUSES + "overflow,edit", STALE),
        (keep_leases_through_a_change_of_trust, PAUSES + "distrust", "wrong: .*refuses this entry"),
        (take_a_phrase_for_its_first_word, "--summary full", 'wrong: .*".*(total|frequency)'),
        (never_go_round_a_relay, "--faults pause --topology line", "unavailable: .*is sound"),
    ],
)
def test_a_planted_bug_is_caught_and_its_replay_fails_alike(
    monkeypatch, capsys, plant, flags, said
):
    plant(monkeypatch)
    for seed in range(40):
        status = main(["lab", "faults", "--seed", str(seed), *flags.split()])
        if re.search(said, report := capsys.readouterr().err):
            break
    assert status == 1
    assert re.search(said, report)
    replay = shlex.split(re.search("Replay it: overlayd (.*)", report)[1])
    assert main(replay) == 1
    assert re.findall("Seed .*", capsys.readouterr().err) == re.findall("Seed .*", report)
    monkeypatch.undo()
    assert main(replay) == 0
