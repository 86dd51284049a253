from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from overlayd.errors import Refused
from overlayd.solid.replay import ReplayMemory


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
