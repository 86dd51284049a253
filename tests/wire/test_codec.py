import cbor2
import numpy as np
import pytest
from hypothesis import given, settings, strategies

from overlayd.errors import Malformed
from overlayd.wire import arrays, codec, paths


@pytest.mark.parametrize(
    "data",
    [
        pytest.param("d81c81d81d00", id="a cycle"),
        pytest.param("d8236161", id="a regular expression"),
        pytest.param("c249010000000000000000", id="a big number"),
        pytest.param("a2616101616102", id="a duplicate key"),
        pytest.param("a10101", id="a number as a key"),
        pytest.param("0000", id="trailing bytes"),
        pytest.param("81" * 17 + "00", id="deep nesting"),
        pytest.param("9b00000000ffffffff", id="a length with nothing behind it"),
        pytest.param("", id="nothing"),
    ],
)
def test_the_decoder_refuses(data):
    with pytest.raises(Malformed):
        codec.decode(bytes.fromhex(data))


def test_many_small_items_are_refused_but_as_many_bytes_are_not():
    with pytest.raises(Malformed, match="items"):
        codec.decode(cbor2.dumps([[]] * 600_000))
    assert len(codec.decode(cbor2.dumps([b"\x80" * 600_000]))[0]) == 600_000


@settings(max_examples=50)
@given(strategies.lists(strategies.binary(max_size=40)), strategies.integers(1, 9))
def test_frames_come_out_whole_however_their_bytes_arrive(values, step):
    stream = b"".join(map(codec.frame, values))
    frames, found = codec.FrameBuffer(100), []
    for at in range(0, len(stream), step):
        frames.feed(stream[at : at + step])
        while (payload := frames.next()) is not None:
            found.append(cbor2.loads(payload))
    assert found == values


def test_an_oversized_frame_is_refused_from_its_header():
    frames = codec.FrameBuffer(100)
    frames.feed((101).to_bytes(4))
    with pytest.raises(Malformed, match="limit of 100"):
        frames.next()


@pytest.mark.parametrize(
    ("values", "packed"), [([], "01"), ([1, 255], "0101ff"), ([1, 256], "0201000001")]
)
def test_arrays_are_packed_at_the_least_width(values, packed):
    assert arrays.pack(np.array(values, np.int64)).hex() == packed
    assert arrays.unpack(bytes.fromhex(packed)).tolist() == values


@pytest.mark.parametrize(
    "path", ["../bea/x", "a/../../x", "a/..", "%2E%2E/x", "a?b", "a\\b", "//x:y@z"]
)
def test_a_path_cannot_leave_its_pod(path):
    with pytest.raises(Malformed):
        paths.split_paths(f"fine.txt\n{path}", 2)
