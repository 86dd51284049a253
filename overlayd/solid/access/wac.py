"""Web Access Control, with no I/O. Grants only what both the specification and real servers do.

The caller finds the nearest ACL, which replaces all above it, and supplies the groups' members.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from overlayd.errors import BadInput
from overlayd.solid import rdf, urls
from overlayd.solid.access.modes import ACL, APPEND, READ, WRITE, Verdict, covers
from overlayd.solid.readers import AUTHENTICATED, PUBLIC, is_webid, narrowest

_CLASSES = {"http://xmlns.com/foaf/0.1/Agent": PUBLIC, ACL + "AuthenticatedAgent": AUTHENTICATED}
_HAS_MEMBER = "http://www.w3.org/2006/vcard/ns#hasMember"

# Each group's members by the group's IRI. A group that is missing here could not be read.
Groups = Mapping[str, frozenset[str]]


@dataclass(frozen=True)
class Rule:
    """One WAC authorization: the modes that it gives, and to whom."""

    modes: frozenset[str]
    audiences: frozenset[str]
    groups: frozenset[str]
    doubt: str | None = None  # Why the rule cannot be relied on, if it cannot.


@dataclass(frozen=True)
class Acl:
    """A parsed ACL document: the rules for one resource and for those below it."""

    subject: str  # The resource that this ACL belongs to.
    own: tuple[Rule, ...]
    inherited: tuple[Rule, ...]

    def rules_for(self, resource: str) -> tuple[Rule, ...]:
        return self.own if resource == self.subject else self.inherited

    @property
    def groups(self) -> frozenset[str]:
        """The groups whose members the caller must look up."""
        return frozenset(group for rule in self.own + self.inherited for group in rule.groups)


def parse(graph: rdf.Graph, subject: str) -> Acl:
    """The rules in the ACL of `subject`."""
    return Acl(subject, _rules(graph, subject, "accessTo"), _rules(graph, subject, "default"))


def members(graph: rdf.Graph, group: str) -> frozenset[str]:
    """A group's members, from its document. Groups do not nest."""
    return frozenset(filter(is_webid, graph.objects(group, _HAS_MEMBER)))


def readers(acl: Acl, resource: str, groups: Groups, mode: str = READ) -> Verdict:
    """Who may read (or use another mode on) a resource whose nearest ACL this is."""
    rules = [rule for rule in acl.rules_for(resource) if mode in rule.modes]
    granted = narrowest(
        frozenset(one for rule in rules if not rule.doubt for one in _audiences(rule, groups))
    )
    reasons = {
        f"left out for some readers: {rule.doubt}"
        for rule in rules
        if rule.doubt and not all(covers(granted, one) for one in _audiences(rule, groups))
    }
    if not covers(granted, AUTHENTICATED):
        reasons.update(
            f"left out for the group {group}: its document must be plain RDF that anyone can read"
            for rule in rules
            for group in rule.groups
            if group not in groups
        )
    return Verdict(granted, tuple(sorted(reasons)))


def allows(acl: Acl, resource: str, agent: str | None, mode: str, groups: Groups) -> bool:
    """Whether an agent (None if anonymous) has a mode on a resource whose nearest ACL this is."""
    return covers(readers(acl, resource, groups, mode).audiences, agent or PUBLIC)


def suspects(acl: Acl, resource: str) -> frozenset[str]:
    """The audiences and groups that any rule mentions, however doubtful the rule."""
    return frozenset(
        one for rule in acl.rules_for(resource) for one in rule.audiences | rule.groups
    )


def _audiences(rule: Rule, groups: Groups) -> frozenset[str]:
    return rule.audiences.union(*(groups.get(group, ()) for group in rule.groups))


def _rules(graph: rdf.Graph, subject: str, link: str) -> tuple[Rule, ...]:
    rules = []
    for node in graph.subjects():
        if ACL + link not in graph.predicates(node):
            continue
        targets = graph.objects(node, ACL + link)
        if subject in targets:
            doubt = _doubt(graph, node)
        elif any(_is_spelling_of(subject, target) for target in targets):
            doubt = f"a rule must spell its acl:{link} as <{subject}>"
        else:
            continue
        modes = set(graph.objects(node, ACL + "mode"))
        if WRITE in modes:
            modes.add(APPEND)
        audiences = set(filter(is_webid, graph.objects(node, ACL + "agent")))
        classes = graph.objects(node, ACL + "agentClass")
        audiences.update(_CLASSES[name] for name in classes if name in _CLASSES)
        groups = frozenset(graph.objects(node, ACL + "agentGroup"))
        rules.append(Rule(frozenset(modes), frozenset(audiences), groups, doubt))
        if strings := frozenset(graph.literals(node, ACL + "mode")):
            rules.append(replace(rules[-1], modes=strings, doubt="an acl:mode is a string"))
    return tuple(rules)


def _doubt(graph: rdf.Graph, node: str) -> str | None:
    if ACL + "Authorization" not in graph.objects(node, rdf.TYPE):
        return "a rule lacks the type acl:Authorization"
    for name in ("condition", "origin"):
        if ACL + name in graph.predicates(node):
            return f"a rule has an acl:{name}, so it depends on more than a WebID"
    return None


def _is_spelling_of(subject: str, target: str) -> bool:
    with suppress(BadInput):
        return urls.same_file(urls.canonical(target), subject)
    return False
