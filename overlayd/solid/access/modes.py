"""What WAC and ACP have in common: modes, and the verdict on who may read."""

from dataclasses import dataclass

from overlayd.solid.readers import AUTHENTICATED, PUBLIC, narrowest

ACL = "http://www.w3.org/ns/auth/acl#"
READ = ACL + "Read"
WRITE = ACL + "Write"
APPEND = ACL + "Append"
CONTROL = ACL + "Control"
MODES = (READ, WRITE, APPEND, CONTROL)

# Room for about 20,000 WebIDs in one rule or group document.
MAX_RULES_BYTES = 1 << 20


@dataclass(frozen=True)
class Verdict:
    """The audiences that certainly have access, and why any others were left out."""

    audiences: frozenset[str] = frozenset()
    reasons: tuple[str, ...] = ()


@dataclass(frozen=True)
class Broken:
    """A rule document that exists but cannot be used. It grants nothing."""

    url: str
    problem: str

    @property
    def verdict(self) -> Verdict:
        return Verdict(reasons=(f"left out for everyone: {self.url} is unusable: {self.problem}",))


def covers(audiences: frozenset[str], audience: str) -> bool:
    """Whether everyone in `audience` is in one of `audiences`."""
    return (
        PUBLIC in audiences
        or audience in audiences
        or (AUTHENTICATED in audiences and audience != PUBLIC)
    )


def common(first: frozenset[str], second: frozenset[str]) -> frozenset[str]:
    """The audiences of those who are in both."""
    return narrowest(
        frozenset(one for one in first | second if covers(first, one) and covers(second, one))
    )
