"""Limits and bad input, with requests built by hand and a clock that jumps."""

import random
import struct
from contextlib import asynccontextmanager, suppress

import pytest
import trio
from trio.testing import memory_stream_pair, wait_all_tasks_blocked

from overlayd.errors import BadInput, Malformed
from overlayd.espresso.drda.account import Account, read_password
from overlayd.espresso.drda.encoding import encode_rows
from overlayd.espresso.drda.framing import Framer
from overlayd.espresso.drda.session import Session, SignIn
from overlayd.espresso.drda.statements import Describe
from overlayd.espresso.results import Description, ResultSet
from tests.support.drda import MIXED, PASSWORD, USER, Tables, listener_over


def field(code, content):
    return struct.pack(">HH", len(content) + 4, code) + content


def segment(flags, code, *content):
    body = field(code, b"".join(content))
    return struct.pack(">HBBH", len(body) + 6, 0xD0, flags, 1) + body


def hello(password=PASSWORD):
    return (
        segment(0x41, 0x1041, field(0x1404, bytes.fromhex("24070007")))
        + segment(0x41, 0x106D, field(0x11A2, b"\0\3"))
        + segment(0x41, 0x106E, field(0x11A0, ebcdic(USER)), field(0x11A1, ebcdic(password)))
        + segment(0x01, 0x2001, field(0x2110, ebcdic("gaiandb")))
    )


def ebcdic(text):
    return text.encode("cp500")


PLACE = field(0x2113, b"section 1")


def query(table, layout=b"\x03\0\4", value=b"\0\0\x23\x28"):
    """With one parameter, by default the integer 9,000."""
    text = f"SELECT ? FROM {table}".encode()
    group = bytes((len(layout) + 3, 0x76, 0xD0)) + layout
    return (
        segment(0x51, 0x200D, PLACE, field(0x2116, b"\xf1"))
        + segment(0x53, 0x2450, b"\0\0\0\0\6SCROLL\xff")
        + segment(0x43, 0x2414, b"\0", len(text).to_bytes(4), text, b"\xff")
        + segment(0x51, 0x200C, PLACE)
        + segment(0x03, 0x2412, field(0x0010, group), field(0x147A, b"\0\0" + value))
    )


@asynccontextmanager
async def clients(tables, **limits):
    listener = listener_over(tables, **limits)

    async def serve(stream):
        async with stream:
            await listener.converse(stream)

    async def connect(*, sign_in=True):
        ours, theirs = memory_stream_pair()
        nursery.start_soon(serve, theirs)
        await wait_all_tasks_blocked()
        if sign_in:
            assert ebcdic("QTDSQLASC") in await ask(ours, hello())
        return ours

    async with trio.open_nursery() as nursery:
        yield connect
        nursery.cancel_scope.cancel()


async def ask(stream, request):
    """The reply, or b"" if the listener has hung up."""
    with suppress(trio.BrokenResourceError):
        await stream.send_all(request)
    return await stream.receive_some()


async def test_hanging_up_cancels_the_query():
    tables = Tables()
    async with clients(tables) as connect:
        client = await connect()
        await client.send_all(query("SLOW"))
        await wait_all_tasks_blocked()
        assert tables.running == 1
        await client.aclose()
        await wait_all_tasks_blocked()
        assert tables.running == 0


@pytest.mark.parametrize(
    "opening",
    [
        b"",
        hello("wrong"),
        hello()[:-1],
        segment(0x01, 0x2001, field(0x2110, ebcdic("gaiandb"))),
        hello().replace(b"\x10\x6e", b"\x10\x6d"),
        b"GET / HTTP/1.1\r\n\r\n",
    ],
)
async def test_nothing_runs_without_signing_in(opening, autojump_clock):
    tables = Tables()
    async with clients(tables) as connect:
        good, bad = await connect(), await connect(sign_in=False)
        await bad.send_all(opening + query("MIXED"))
        async for _ in bad:
            pass
        assert tables.executed == 0
        assert "Zoë".encode() in await ask(good, query("MIXED"))


async def test_a_pool_that_signs_in_again_is_checked_again(autojump_clock):
    tables = Tables()
    async with clients(tables) as connect:
        client = await connect()
        await ask(client, hello("wrong"))
        assert await ask(client, query("MIXED")) == b""
        assert tables.executed == 0


async def test_silent_connections_are_closed(autojump_clock):
    async with clients(Tables(), idle_seconds=500) as connect:
        member, stranger = await connect(), await connect(sign_in=False)
        assert (await stranger.receive_some(), trio.current_time()) == (b"", 10)
        assert (await member.receive_some(), trio.current_time()) == (b"", 500)


async def test_only_connections_that_have_not_signed_in_give_way(autojump_clock):
    async with clients(Tables(), connections=2) as connect:
        first, stranger, second = await connect(), await connect(sign_in=False), await connect()
        late = await connect(sign_in=False)
        assert await ask(stranger, hello()) == await ask(late, hello()) == b""
        assert await ask(first, query("MIXED")) and await ask(second, query("MIXED"))


async def test_an_endless_request_is_cut_off(autojump_clock):
    async with clients(Tables()) as connect:
        member, stranger = await connect(), await connect(sign_in=False)
        assert await ask(stranger, segment(0x41, 0x1041, field(0x115E, bytes(5000)))) == b""
        assert await ask(member, segment(0x41, 0x200E, field(0x115E, bytes(30_000))) * 40) == b""
        assert trio.current_time() == 0


async def test_connections_share_one_budget_for_rows():
    async with clients(Tables(), total_bytes=700_000) as connect:
        first, second = await connect(), await connect()
        assert b"pods.example" in await ask(first, query("COUNTING"))
        assert b"54000" in await ask(second, query("COUNTING"))
        await first.aclose()
        await wait_all_tasks_blocked()
        assert b"pods.example" in await ask(second, query("COUNTING"))


async def test_failures_slow_every_check_until_a_quiet_spell(autojump_clock):
    account = Account("ada", "right")
    async with trio.open_nursery() as nursery:
        for guess in range(20):
            nursery.start_soon(account.admits, "ada", str(guess))
    assert trio.current_time() > 30
    before = trio.current_time()
    assert await account.admits("ada", "right")
    assert trio.current_time() == before + 2
    await trio.sleep(100)
    before = trio.current_time()
    assert not await account.admits("bob", "right")
    assert await account.admits("ada", "right")
    assert trio.current_time() < before + 1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_password_file_must_be_private_and_hold_a_password(tmp_path, encoding):
    path = tmp_path / "password"
    with pytest.raises(BadInput, match="is not a file"):
        read_password(path)
    path.write_bytes("pässword\r\n".encode(encoding))
    path.chmod(0o640)
    for given in (None, "in the configuration"):
        with pytest.raises(BadInput, match="chmod 600"):
            read_password(path, given)
    path.chmod(0o600)
    assert read_password(path) == "pässword"
    path.write_text("\n")
    with pytest.raises(BadInput, match="one line of text"):
        read_password(path)


def converse(data, step):
    """Drive the core alone, with `step` bytes arriving at a time."""
    session, framer, sent = Session("gaiandb"), Framer(), b""
    rows = encode_rows(ResultSet(MIXED, (["a", None], [1, 2], [0.5, None])), 1000)
    for start in range(0, len(data), step):
        for chain in framer.feed(data[start : start + step], session.request_limit):
            steps, result = session.answer(chain), None
            try:
                while True:
                    answers = {SignIn: True, Describe: Description(MIXED, 1)}
                    result = answers.get(type(steps.send(result)), (rows, None))
            except StopIteration as done:
                sent += done.value
    return sent


SCRIPT = (
    query("A")
    + query("B", b"\x0f\x03\x01", b"\x12\x5d")
    + query("C", b"\x3f\x7f\xff", b"\0\2hi")
    + segment(0x01, 0x2006, PLACE, field(0x2152, b"\2"), field(0x213D, (1).to_bytes(8)))
    + segment(0x01, 0x200B, PLACE)
    + segment(0x01, 0x200E)
    + segment(0x01, 0x2005, PLACE)
)


def test_how_bytes_are_split_makes_no_difference():
    whole = converse(hello() + SCRIPT, 10_000)
    assert whole.count(b"\xff\0\0\0\1a") == 4
    assert converse(hello() + SCRIPT, 1) == whole


def test_damaged_requests_are_answered_or_called_malformed():
    chance, malformed = random.Random(6), 0
    for _ in range(1500):
        data = bytearray(hello() + SCRIPT)
        for _ in range(chance.randint(1, 3)):
            data[chance.randrange(len(data))] = chance.choice(
                (0, 1, 0x80, 0xFF, *chance.randbytes(3))
            )
        try:
            converse(bytes(data), 10_000)
        except Malformed:
            malformed += 1
    assert 150 < malformed < 1350
