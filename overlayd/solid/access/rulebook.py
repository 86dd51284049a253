"""The rule documents around a pod, and what they add up to for each resource. No I/O."""

from collections.abc import Collection, Iterator
from enum import Enum

from overlayd.errors import Malformed
from overlayd.solid import rdf, urls
from overlayd.solid.access import acp, plain_rdf, shapes, wac
from overlayd.solid.access.modes import READ, Broken, Verdict, common

Rules = wac.Acl | acp.Acr | Broken


class System(Enum):
    """An access control system, by the ending that Community Solid Server gives its documents."""

    WAC = ".acl"
    ACP = ".acr"


def is_auxiliary(url: str) -> bool:
    """Whether a URL or file name is that of rules or metadata, not of a document."""
    return url.endswith((".acl", ".acr", ".meta"))


def parse_rules(
    system: System,
    subject: str,
    url: str,
    data: bytes,
    media_type: str,
    check: plain_rdf.Check | None = None,
) -> Rules:
    usual = system is System.WAC and media_type == rdf.TURTLE and url == subject + ".acl"
    if usual and not check and (acl := shapes.parse_acl(data, subject)):
        return acl
    try:
        graph = plain_rdf.parse(data, url, media_type, check)
    except Malformed as error:
        return Broken(url, str(error))
    return wac.parse(graph, subject) if system is System.WAC else acp.parse(graph, subject, url)


class Rulebook:
    """Works out who may read each resource of a pod, from its rule documents.

    Add every rule document and group first, then ask.

    With both systems, as when a folder does not show which one its server obeys, a reader needs
    the leave of both.
    """

    def __init__(self, systems: Collection[System]) -> None:
        self.systems = tuple(system for system in System if system in systems)
        self.groups: dict[str, frozenset[str]] = {}
        self._acls: dict[str, wac.Acl | Broken] = {}
        self._acrs: dict[str, acp.Acr | Broken] = {}
        self._verdicts: dict[object, Verdict] = {}

    def add(self, system: System, subject: str, rules: Rules) -> None:
        if system is System.WAC and not isinstance(rules, acp.Acr):
            self._acls[subject] = rules
        elif not isinstance(rules, wac.Acl):
            self._acrs[subject] = rules

    def get(self, system: System, subject: str) -> Rules | None:
        return self._acls.get(subject) if system is System.WAC else self._acrs.get(subject)

    def wanted_groups(self) -> frozenset[str]:
        acls = (acl for acl in self._acls.values() if isinstance(acl, wac.Acl))
        return frozenset(group for acl in acls for group in acl.groups)

    def readers(self, url: str, mode: str = READ) -> Verdict:
        verdicts = [
            self._by_wac(url, mode) if system is System.WAC else self._by_acp(url, mode)
            for system in self.systems
        ]
        if len(verdicts) < 2:
            return verdicts[0] if verdicts else Verdict()
        first, second = (verdict.audiences for verdict in verdicts)
        reasons = verdicts[0].reasons + verdicts[1].reasons
        if first != second:
            reasons += (
                "left out for some readers: its .acl and .acr rules disagree. "
                "Remove the kind that the server does not use",
            )
        return Verdict(common(first, second), reasons)

    def suspects(self, url: str) -> frozenset[str]:
        """The audiences and groups in which somebody might have some kind of access."""
        found: set[str] = set()
        if System.WAC in self.systems and isinstance(acl := self._nearest_acl(url), wac.Acl):
            found |= wac.suspects(acl, url)
        if System.ACP in self.systems and isinstance(policies := self._policies(url), tuple):
            found |= acp.suspects(policies)
        return frozenset(found)

    def broken(self, url: str) -> Broken | None:
        """The unusable rule document that governs a resource, if one does."""
        found = (self._nearest_acl(url), self._policies(url))
        return next((rules for rules in found if isinstance(rules, Broken)), None)

    def _nearest_acl(self, url: str) -> wac.Acl | Broken | None:
        return next((self._acls[one] for one in lineage(url) if one in self._acls), None)

    def _policies(self, url: str) -> tuple[acp.Policy, ...] | Broken:
        acrs = []
        for acr in filter(None, map(self._acrs.get, lineage(url))):
            if isinstance(acr, Broken):
                return acr
            acrs.append(acr)
        return acp.policies_for(url, acrs)

    def _by_wac(self, url: str, mode: str) -> Verdict:
        acl = self._nearest_acl(url)
        if not isinstance(acl, wac.Acl):
            return acl.verdict if acl else Verdict()
        key = (acl.subject, acl.subject == url, mode)
        if key not in self._verdicts:
            self._verdicts[key] = wac.readers(acl, url, self.groups, mode)
        return self._verdicts[key]

    def _by_acp(self, url: str, mode: str) -> Verdict:
        policies = self._policies(url)
        if isinstance(policies, Broken):
            return policies.verdict
        if (policies, mode) not in self._verdicts:
            self._verdicts[policies, mode] = acp.readers(policies, mode)
        return self._verdicts[policies, mode]


def lineage(url: str) -> Iterator[str]:
    """A resource, then each container above it."""
    step: str | None = url
    while step is not None:
        yield step
        step = urls.parent(step)
