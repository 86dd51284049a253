"""A DRDA listener over a few made-up tables."""

from contextlib import asynccontextmanager

import trio

from overlayd.env import Env
from overlayd.errors import Unavailable
from overlayd.espresso.drda.account import Account
from overlayd.espresso.drda.listener import Database, Limits, Listener
from overlayd.espresso.results import Column, Description, Listed, Listing, ResultSet, SqlError
from overlayd.wire.answer import Failure

USER, PASSWORD = "gaiandb", "s3cret"
MIXED = (Column("NAME", "text"), Column("N", "integer"), Column("SCORE", "real"))


class Tables:
    """A statement's last word names its table. COUNTING takes its number of rows as a parameter."""

    def __init__(self):
        self.running = 0
        self.executed = 0

    async def describe(self, statement):
        table = statement.rpartition(" ")[2]
        if table == "ECHO":
            columns = (Column("KIND", "text"), Column("VALUE", "text"))
        elif table == "WIDE":
            columns = tuple(Column(f"COLUMN_NUMBER_{at}", "integer") for at in range(1000))
        elif table in ("MIXED", "COUNTING", "LONG", "TOOLONG", "PARTIAL", "SLOW", "DOWN"):
            columns = MIXED
        else:
            raise SqlError(f"There is no table {table}.", "42X05")
        return Description(columns, statement.count("?"))

    async def tables(self):
        return Listing((Listed("MIXED", MIXED),))

    async def execute(self, statement, parameters=()):
        self.executed += 1
        columns, failed = (await self.describe(statement)).columns, ()
        match statement.rpartition(" ")[2]:
            case "MIXED":
                rows = [("Zoë 糖尿病 😀", -(2**63), 0.1), (None, None, None), ("", 7, -1e300)]
            case "COUNTING":
                count = parameters[0] if parameters else 0
                rows = [(f"https://pods.example/é/{at}", at, at / 2) for at in range(1, count + 1)]
            case "LONG":
                rows = [("x" * size, size, None) for size in (*range(32735, 32760), 65535, 1)]
            case "TOOLONG":
                rows = [("é" * 32768, 1, None)]
            case "ECHO":
                rows = [(type(value).__name__, str(value)) for value in parameters]
            case "WIDE":
                rows = [tuple(range(1000))]
            case "PARTIAL":
                rows, failed = [("a", 1, 1.0)], (Failure("n1", "timeout"), Failure("n2", "down"))
            case "DOWN":
                raise Unavailable("The catalog is loading.")
            case "SLOW":
                self.running += 1
                try:
                    await trio.sleep_forever()
                finally:
                    self.running -= 1
        values = tuple([row[at] for row in rows] for at in range(len(columns)))
        return ResultSet(columns, values, failed)


def listener_over(tables, *, allow_partial=False, **limits):
    account = Account(USER, PASSWORD)
    return Listener(Database("gaiandb", tables, account, allow_partial, Limits(**limits)), Env())


@asynccontextmanager
async def serving(tables, **options):
    """Yields a URL without the user and password."""
    listeners = await trio.open_tcp_listeners(0, host="127.0.0.1")
    async with trio.open_nursery() as nursery:
        nursery.start_soon(listener_over(tables, **options).serve, listeners)
        yield f"jdbc:derby://127.0.0.1:{listeners[0].socket.getsockname()[1]}/gaiandb"
        nursery.cancel_scope.cancel()
