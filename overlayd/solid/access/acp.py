"""Access Control Policy, with no I/O. Grants only what both the specification and real servers do.

An index knows a reader's WebID and nothing else, so each test has three outcomes. A reader gets a
document only if some policy certainly allows it and none can possibly deny it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

from overlayd.solid import rdf, urls
from overlayd.solid.access.modes import MODES, READ, Verdict, covers
from overlayd.solid.readers import AUTHENTICATED, PUBLIC, is_webid

ACP = "http://www.w3.org/ns/solid/acp#"

# Each named reader is tried against each matcher; this keeps that to about a second.
MAX_TESTS = 1_000_000

_ATTRIBUTES = ("agent", "client", "issuer", "vc")
# Vocabularies that describe a matcher without narrowing it.
_REMARKS = (rdf.TYPE, "http://www.w3.org/2000/01/rdf-schema#", "http://purl.org/dc/")


class _Holds(IntEnum):
    """Ordered so that `min` is "and" and `max` is "or"."""

    NO = 0
    MAYBE = 1
    YES = 2


_NO, _MAYBE, _YES = _Holds


@dataclass(frozen=True)
class _Matcher:
    """A matcher's outcome for the anonymous reader, for the WebIDs it names and for all others."""

    anonymous: _Holds
    stranger: _Holds
    named: dict[str, _Holds]
    needs_credential: bool = False

    def test(self, reader: str) -> _Holds:
        return self.anonymous if reader == PUBLIC else self.named.get(reader, self.stranger)


@dataclass(frozen=True, eq=False)
class Policy:
    """An ACP policy: the modes that it allows and denies to those whom its matchers accept."""

    allow: dict[str, _Holds]
    deny: dict[str, _Holds]
    all_of: tuple[_Matcher, ...] = ()
    any_of: tuple[_Matcher, ...] = ()
    none_of: tuple[_Matcher, ...] = ()
    in_force: _Holds = _YES
    stands_for: str | None = None  # An access control that another document defines.

    @property
    def only_allows_by_credential(self) -> bool:
        return not self.deny and (
            any(matcher.needs_credential for matcher in self.all_of)
            or {matcher.needs_credential for matcher in self.any_of} == {True}
        )

    def test(self, reader: str) -> _Holds:
        if not self.all_of and not self.any_of:
            return _NO
        return min(
            self.in_force,
            min((matcher.test(reader) for matcher in self.all_of), default=_YES),
            max((matcher.test(reader) for matcher in self.any_of), default=_YES),
            _Holds(_YES - max((matcher.test(reader) for matcher in self.none_of), default=_NO)),
        )


# Stands in for a policy that we cannot see, which might allow or deny anything to anyone.
_ANYTHING = dict.fromkeys(MODES, _MAYBE)
_UNKNOWN = Policy(_ANYTHING, _ANYTHING, any_of=(_Matcher(_MAYBE, _MAYBE, {}),))


@dataclass(frozen=True)
class Acr:
    """A parsed access control resource: the policies for one resource and for those below it."""

    subject: str  # The resource that this access control resource belongs to.
    own: tuple[Policy, ...]
    inherited: tuple[Policy, ...]
    # Community Solid Server also obeys policies that an ancestor's ACR aims at one resource.
    aimed: dict[str, tuple[Policy, ...]]
    member_controls: frozenset[str] = frozenset()  # The IRIs of those that make up `inherited`.
    honours_access_grants: bool = False

    def policies_for(self, resource: str) -> tuple[Policy, ...]:
        if resource == self.subject:
            return self.own
        return self.inherited + self.aimed.get(urls.usual_spelling(resource), ())


def policies_for(resource: str, acrs: Sequence[Acr]) -> tuple[Policy, ...]:
    """All that bear on a resource, given its own ACR and those of the containers above it."""
    # Inrupt's server lists the controls that a resource inherits in its ACR too, by IRI alone.
    counted = [acr.member_controls for acr in acrs if acr.subject != resource]
    return tuple(
        policy
        for acr in acrs
        for policy in acr.policies_for(resource)
        if not (policy.stands_for and any(policy.stands_for in known for known in counted))
    )


def parse(graph: rdf.Graph, subject: str, url: str) -> Acr:
    """The policies in the ACR of `subject`, which is the document at `url`."""
    reader = _Reader(graph, url)
    own: list[Policy] = []
    inherited: list[Policy] = []
    aimed: dict[str, tuple[Policy, ...]] = {}
    member_controls: set[str] = set()
    is_hosted_apart = urls.origin(url) != urls.origin(subject)
    for node in graph.subjects():
        direct = reader.policies(node, "accessControl")
        for_members = reader.policies(node, "memberAccessControl")
        named = graph.objects(node, ACP + "resource")
        strays = {*named, *graph.literals(node, ACP + "resource")}
        if is_hosted_apart and node == url and not strays:
            # Inrupt's server needs no `acp:resource`. Community Solid Server, which keeps each
            # ACR beside its resource, does.
            named, strays = [subject], {subject}
        if subject in named:
            strays.remove(subject)
            own += direct
            inherited += for_members
            member_controls.update(reader.defined_here(node, "memberAccessControl"))
        if strays or subject not in named:
            doubtful = tuple(replace(policy, in_force=_MAYBE) for policy in direct)
            doubtful_for_members = [replace(policy, in_force=_MAYBE) for policy in for_members]
            own += [*doubtful, *doubtful_for_members]
            inherited += doubtful_for_members
            for stray in set(map(urls.usual_spelling, strays)):
                aimed[stray] = aimed.get(stray, ()) + doubtful
    # Every pod there starts with such a policy. It is reported once, not for each document.
    grants = {one for one in own + inherited if is_hosted_apart and one.only_allows_by_credential}
    own, inherited = ([one for one in some if one not in grants] for some in (own, inherited))
    return Acr(
        subject, tuple(own), tuple(inherited), aimed, frozenset(member_controls), bool(grants)
    )


def readers(policies: Sequence[Policy], mode: str = READ) -> Verdict:
    """Who may read (or use another mode), given the policies of a resource and its ancestors."""
    outcomes = _outcomes(policies, mode)
    if outcomes is None:
        return Verdict(reasons=("left out for everyone: its policies are too many to evaluate",))
    certain = {reader for reader, holds in outcomes.items() if holds is _YES}
    if len(certain) == len(outcomes):
        granted = frozenset({PUBLIC})
    elif certain >= outcomes.keys() - {PUBLIC}:
        granted = frozenset({AUTHENTICATED})
    else:
        granted = frozenset(certain - {PUBLIC, AUTHENTICATED})
    reasons = []
    if _MAYBE in outcomes.values():
        reasons.append(
            "left out for some readers: a policy depends on more than a WebID (a client, issuer, "
            "credential, owner or creator), or servers disagree on what it means"
        )
    if not all(covers(granted, reader) for reader in certain):
        reasons.append(
            "left out for readers that no policy names: an index cannot hold 'everyone but'"
        )
    return Verdict(granted, tuple(reasons))


def suspects(policies: Sequence[Policy]) -> frozenset[str]:
    """The audiences in which somebody might have some kind of access."""
    found: set[str] = set()
    for mode in MODES:
        outcomes = _outcomes(policies, mode) or {PUBLIC: _MAYBE}
        found.update(reader for reader, holds in outcomes.items() if holds is not _NO)
    return frozenset(found)


def _outcomes(policies: Sequence[Policy], mode: str) -> dict[str, _Holds] | None:
    """By reader. Here PUBLIC is the anonymous one and AUTHENTICATED any that no matcher names."""
    relevant = [policy for policy in policies if mode in policy.allow or mode in policy.deny]
    matchers = [m for policy in relevant for m in policy.all_of + policy.any_of + policy.none_of]
    if sum(len(matcher.named) for matcher in matchers) > MAX_TESTS:
        return None
    everyone = {PUBLIC, AUTHENTICATED}.union(*(matcher.named for matcher in matchers))
    if len(everyone) * len(matchers) > MAX_TESTS:
        return None
    outcomes = {}
    for reader in everyone:
        allowed = denied = _NO
        for policy in relevant:
            holds = policy.test(reader)
            allowed = max(allowed, min(holds, policy.allow.get(mode, _NO)))
            denied = max(denied, min(holds, policy.deny.get(mode, _NO)))
        outcomes[reader] = min(allowed, _Holds(_YES - denied))
    return outcomes


class _Reader:
    """Reads each policy and matcher of one document once, however often it is referred to."""

    def __init__(self, graph: rdf.Graph, url: str) -> None:
        self._graph = graph
        self._url = url
        self._policies: dict[str, Policy] = {}
        self._matchers: dict[str, _Matcher] = {}

    def policies(self, node: str, link: str) -> list[Policy]:
        found: dict[str, None] = {}
        unknown = []
        for control in self._graph.objects(node, ACP + link):
            if self._is_elsewhere(control):
                unknown.append(replace(_UNKNOWN, stands_for=control))
            else:
                found.update(dict.fromkeys(self._graph.objects(control, ACP + "apply")))
        for name in found.keys() - self._policies.keys():
            self._policies[name] = self._policy(name)
        return [self._policies[name] for name in found] + unknown

    def defined_here(self, node: str, link: str) -> list[str]:
        controls = self._graph.objects(node, ACP + link)
        return [control for control in controls if control.partition("#")[0] == self._url]

    def _is_elsewhere(self, node: str) -> bool:
        """Defined in another document, which some servers would fetch and others ignore."""
        return not (
            node.startswith("_:")
            or node.partition("#")[0] == self._url
            or self._graph.predicates(node)
        )

    def _values(self, node: str, name: str) -> dict[str, _Holds]:
        """A string in place of an IRI counts on Community Solid Server alone."""
        return dict.fromkeys(self._graph.literals(node, ACP + name), _MAYBE) | dict.fromkeys(
            self._graph.objects(node, ACP + name), _YES
        )

    def _policy(self, node: str) -> Policy:
        if self._is_elsewhere(node):
            return _UNKNOWN
        return Policy(
            allow=self._values(node, "allow"),
            deny=self._values(node, "deny"),
            all_of=tuple(self._matchers_of(node, "allOf")),
            any_of=tuple(self._matchers_of(node, "anyOf")),
            none_of=tuple(self._matchers_of(node, "noneOf")),
        )

    def _matchers_of(self, node: str, link: str) -> Iterable[_Matcher]:
        if self._graph.literals(node, ACP + link):
            yield _Matcher(_NO, _NO, {})
        for name in self._graph.objects(node, ACP + link):
            if name not in self._matchers:
                self._matchers[name] = self._matcher(name)
            yield self._matchers[name]

    def _matcher(self, node: str) -> _Matcher:
        agents, clients, issuers, credentials = (self._values(node, name) for name in _ATTRIBUTES)
        known = {ACP + name for name in _ATTRIBUTES}
        unknown = self._is_elsewhere(node) or any(
            name not in known and not name.startswith(_REMARKS)
            for name in self._graph.predicates(node)
        )
        if not (agents or clients or issuers or credentials or unknown):
            return _Matcher(_NO, _NO, {})

        # The best that the attributes other than the agent allow.
        anonymous = signed_in = _MAYBE if unknown else _YES
        for values, wildcard in (
            (clients, clients.get(ACP + "PublicClient", _NO)),
            # The specification has a wildcard issuer; Community Solid Server does not.
            (issuers, _MAYBE if ACP + "PublicIssuer" in issuers else _NO),
            (credentials, _NO),
        ):
            if values:
                anonymous = min(anonymous, wildcard)
                signed_in = min(signed_in, max(wildcard, _MAYBE))
        if not agents:
            return _Matcher(anonymous, signed_in, {}, bool(credentials))

        public = agents.get(ACP + "PublicAgent", _NO)
        role = _MAYBE if {ACP + "OwnerAgent", ACP + "CreatorAgent"} & agents.keys() else _NO
        stranger = max(public, agents.get(ACP + "AuthenticatedAgent", _NO), role)
        named = {
            agent: min(signed_in, max(holds, stranger))
            for agent, holds in agents.items()
            if not agent.startswith(ACP) and is_webid(agent)
        }
        return _Matcher(min(anonymous, public), min(signed_in, stranger), named, bool(credentials))
