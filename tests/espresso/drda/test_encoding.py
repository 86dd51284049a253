"""The encoder's shortcuts, against rows written one value at a time."""

import random
import struct
from itertools import accumulate

import pytest

from overlayd.espresso.drda.encoding import encode_rows
from overlayd.espresso.drda.formats import TYPES, Typed
from overlayd.espresso.results import Column, ResultSet, SqlError

CHOICES = [
    (Column("T", "text"), None, ["", "a", "\0", "x" * 300]),
    (Column("U", "text"), None, ["a", "Zoë", "ÿ", "膝", "\ud800"]),
    (Column("I", "integer"), "q", [0, -1, 255, 2**63 - 1, -(2**63)]),
    (Column("R", "real"), "d", [0.0, -0.0, 1.5, 1e300]),
    (Column("V", "integer", varchar=3), None, [1, 22, -4444]),
    (Column("W", "real", varchar=9), None, [0.0, -0.0, 2.5]),
    (Typed("S", "integer", sql_type=TYPES["SMALLINT"]), "h", [1, -2]),
    (Typed("B", "integer", sql_type=TYPES["BOOLEAN"]), "?", [0, 1]),
]


def cell(form, value):
    if value is None:
        return b"\xff"
    if form:
        return b"\0" + struct.pack(">" + form, value)
    text = str(value).encode(errors="replace")
    return b"\0" + len(text).to_bytes(2) + text


@pytest.mark.parametrize("count", [0, 1, 2, 7, 3000])
def test_rows_are_the_same_whatever_their_columns_hold(count):
    dice = random.Random(count)
    for _ in range(10 if count > 100 else 200):
        columns, forms, choices = zip(*dice.choices(CHOICES, k=dice.randint(1, 6)), strict=True)
        pools = [dice.sample([*own, None], dice.randint(1, len(own) + 1)) for own in choices]
        values = tuple(dice.choices(pool, k=count) for pool in pools)
        expected = [
            b"\xff\0" + b"".join(map(cell, forms, row)) for row in zip(*values, strict=True)
        ]
        rows = encode_rows(ResultSet(columns, values), 2**30)
        assert rows.data == b"".join(expected)
        assert list(rows.offsets) == list(accumulate(map(len, expected), initial=0))


@pytest.mark.parametrize("values", [["x" * 65_536], ["a", "x" * 65_536], ["a", "é" * 32_768]])
def test_a_value_too_long_for_its_two_bytes_of_length_is_refused(values):
    with pytest.raises(SqlError, match="65,536 bytes"):
        encode_rows(ResultSet((Column("T", "text"),), (values,)), 2**30)
