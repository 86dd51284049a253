"""Token buckets, one for each caller."""

from collections import OrderedDict
from ipaddress import IPv6Network

import trio

from overlayd.errors import Overloaded

# A caller may spend this many seconds' allowance at once.
BURST_SECONDS = 10
# About 4 MB. Those longest unseen are forgotten, which gives them a full bucket again.
MAX_CALLERS = 20_000


def caller_at(host: str) -> str:
    """One IPv6 subscriber has a whole /64, and could otherwise use a new address each time."""
    if ":" not in host or "." in host:
        return host
    return str(IPv6Network((host.partition("%")[0], 64), strict=False))


class Rates:
    """Limits how many requests each caller may make in a second."""

    def __init__(self, per_second: float) -> None:
        self.per_second = per_second
        self.refused = 0
        self._debts: OrderedDict[str, tuple[float, float]] = OrderedDict()

    def charge(self, caller: str) -> None:
        if self._adjust(caller, 1) > max(1.0, self.per_second * BURST_SECONDS):
            self.refund(caller)
            self.refused += 1
            raise Overloaded(f"The limit is {self.per_second:g} requests a second. Slow down.")

    def refund(self, caller: str) -> None:
        self._adjust(caller, -1)

    def _adjust(self, caller: str, amount: int) -> float:
        now = trio.current_time()
        debt, then = self._debts.pop(caller, (0.0, now))
        debt = max(0.0, max(0.0, debt - (now - then) * self.per_second) + amount)
        self._debts[caller] = debt, now
        if len(self._debts) > MAX_CALLERS:
            self._debts.popitem(last=False)
        return debt
