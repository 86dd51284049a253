import cbor2
from hypothesis import given
from hypothesis import strategies as st

from overlayd.wire.columns import pack, unpack

KINDS = [
    st.text("ab\n\r\u2028糖", max_size=2),
    st.sampled_from(["", "a"]),
    st.just("same\n"),
    st.integers(0, 255),
    st.integers(-1, 256),
    st.floats(allow_nan=False),
]


@given(st.one_of(st.lists(k, min_size=31) | st.lists(k | st.none(), min_size=32) for k in KINDS))
def test_a_column_comes_back_as_it_was(column):
    found = unpack(cbor2.loads(cbor2.dumps(pack(column))))
    assert list(map(repr, found)) == list(map(repr, column))


def test_long_columns_take_the_forms_of_the_specification():
    assert pack(["a", "b"] * 20) == "a\nb\n" * 19 + "a\nb"
    assert pack([1, 255] * 20) == b"\x01\xff" * 20
    assert pack(["a"] * 40) == {"value": "a", "count": 40}
