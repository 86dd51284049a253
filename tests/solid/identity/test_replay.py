import signal
import stat
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from overlayd.errors import BadInput, Refused
from overlayd.solid.identity.replay import ReplayMemory


@given(
    st.lists(
        st.tuples(st.sampled_from("abc"), st.integers(0, 12), st.sampled_from([None, b"1", b"2"])),
        min_size=20,
        max_size=80,
    )
)
def test_however_full_the_memory_no_proof_serves_two_purposes(uses):
    memory, first_use = ReplayMemory(120, size=6, per_reader=3), {}
    for now, (webid, proof, once) in enumerate(uses):
        with suppress(Refused):
            memory.admit(webid, str(proof), proof // 2, once, now)
            if (webid, proof) in first_use:
                assert once is not None
                assert once == first_use[webid, proof]
            first_use[webid, proof] = once
        assert len(memory) <= 6
    assert first_use


def test_one_webids_flood_shuts_out_only_itself():
    memory = ReplayMemory(120, size=100, per_reader=10)
    for n in range(1000):
        with suppress(Refused):
            memory.admit("flooder", str(n), 1059 + n / 1000, None, 1000)
    memory.admit("ada", "old but good", 900, None, 1000)
    assert len(memory) == 11
    with pytest.raises(Refused, match="too old"):
        memory.admit("flooder", "0", 1059, None, 1000)


def test_a_full_memory_still_admits_fresh_proofs_and_empties_with_time():
    memory = ReplayMemory(120, size=100, per_reader=10)
    for n in range(1000):
        memory.admit(f"reader {n}", "proof", n / 10, None, n / 10)
    assert 80 < len(memory) <= 100
    memory.admit("ada", "proof", 300, None, 300)
    assert len(memory) == 1


def test_a_proof_is_remembered_for_as_long_as_it_is_in_date_and_no_longer():
    memory = ReplayMemory(120)
    memory.admit("ada", "first", 1000, None, 1000)
    memory.admit("ada", "second", 1100, None, 1100)
    with pytest.raises(Refused, match="used before"):
        memory.admit("ada", "first", 1000, None, 1120)
    memory.admit("ada", "third", 1140, None, 1140)
    assert len(memory) == 2


def test_the_last_proof_to_be_forgotten_cannot_be_used_again():
    memory = ReplayMemory(120, per_reader=1)
    for issued in (1000, 1001):
        memory.admit("ada", str(issued), issued, None, 1001)
    with pytest.raises(Refused, match="too old"):
        memory.admit("ada", "1000", 1000, None, 1001)


def test_a_proof_dated_ahead_is_refused_after_a_restart_until_it_is_out_of_date(tmp_path):
    restarted(tmp_path / "proofs", 1000).admit("ada", "ahead", 1060, None, 1000)
    memory = restarted(tmp_path / "proofs", 1001)
    for now in range(1001, 1181):
        with pytest.raises(Refused, match="used before"):
            memory.admit("ada", "ahead", 1060, None, now)


def restarted(path, now, **limits):
    memory = ReplayMemory(120, **limits)
    memory.keep_in(path, now)
    return memory


@given(st.lists(st.none() | st.tuples(st.integers(0, 12), st.sampled_from([None, b"1", b"2"]))))
def test_however_often_it_restarts_no_proof_serves_two_purposes(steps):
    with tempfile.TemporaryDirectory() as folder:
        path, first_use = Path(folder, "proofs"), {}
        memory = restarted(path, 1000, size=4)
        for proof, once in [(0, None), *(step or (None, None) for step in steps)]:
            if proof is None:
                memory = restarted(path, 1000, size=4)
                continue
            with suppress(Refused):
                memory.admit("ada", str(proof), 995 + proof, once, 1000)
                assert proof not in first_use or (once and once == first_use[proof])
                first_use[proof] = once
        assert first_use


def test_a_killed_process_leaves_its_proofs_and_the_next_refuses_only_those(tmp_path):
    path = tmp_path / "proofs"
    program = """if True:
        import os, pathlib, sys
        from overlayd.solid.identity.replay import ReplayMemory
        memory = ReplayMemory(120)
        memory.keep_in(pathlib.Path(sys.argv[1]), 1000)
        for issued in (900, 1000, 1060):
            memory.admit("ada", f"used {issued}", issued, b"query", 1000)
        os.kill(os.getpid(), 9)
    """
    assert subprocess.run([sys.executable, "-c", program, path]).returncode == -signal.SIGKILL
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    memory = restarted(path, 1001)
    for issued, now in ((900, 1001), (1000, 1001), (1060, 1180)):
        with pytest.raises(Refused, match="used before"):
            memory.admit("ada", f"used {issued}", issued, b"another query", now)
        memory.admit("ada", f"used {issued}", issued, b"query", now)
        memory.admit("ada", f"new {issued}", issued, None, now)


def test_proofs_noted_under_a_clock_that_was_far_ahead_shut_nobody_out(tmp_path):
    memory = restarted(tmp_path / "proofs", 10**9, size=4)
    for n in range(10):
        memory.admit("ada", str(n), 10**9 + n, None, 10**9)
    for n in range(3):
        memory = restarted(tmp_path / "proofs", 1000, size=4)
        memory.admit("ada", f"fresh {n}", 1000, None, 1000)
    with pytest.raises(Refused, match="used before"):
        memory.admit("ada", "fresh 0", 1000, None, 1000)


@pytest.mark.parametrize("damage", [lambda _: b"", lambda b: b[:17], lambda b: b[:-1], bytes.upper])
def test_a_damaged_file_is_replaced(tmp_path, damage):
    path = tmp_path / "proofs"
    restarted(path, 1000, size=4).admit("ada", "lost", 1000, None, 1000)
    path.write_bytes(damage(path.read_bytes()))
    restarted(path, 1000, size=4).admit("ada", "kept", 1000, None, 1000)
    with pytest.raises(Refused, match="used before"):
        restarted(path, 1000, size=4).admit("ada", "kept", 1000, None, 1000)


def test_a_file_from_a_later_release_is_named(tmp_path):
    (tmp_path / "proofs").write_bytes(b"overlayd proofs\n\2" + bytes(99))
    with pytest.raises(BadInput, match="proofs is from a later release"):
        restarted(tmp_path / "proofs", 1000)


def test_with_nowhere_to_write_proofs_still_work_once(tmp_path):
    memory = restarted(tmp_path / "missing" / "proofs", 1000)
    memory.admit("ada", "proof", 1000, None, 1000)
    with pytest.raises(Refused, match="used before"):
        memory.admit("ada", "proof", 1000, None, 1000)
