"""Writing rule documents. No I/O."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from overlayd.errors import BadInput
from overlayd.solid import urls
from overlayd.solid.access.acp import ACP
from overlayd.solid.access.modes import ACL, APPEND, CONTROL, MODES, READ, WRITE
from overlayd.solid.readers import AUTHENTICATED, PUBLIC, check_webid

_CLASSES = {PUBLIC: "<http://xmlns.com/foaf/0.1/Agent>", AUTHENTICATED: "acl:AuthenticatedAgent"}


@dataclass(frozen=True)
class Grant:
    """The modes that a rule document is to give to one audience."""

    audience: str
    modes: tuple[str, ...] = (READ,)


def index_grants(owner: str, node: str, *, node_writes: bool) -> list[Grant]:
    """Who may do what in a pod's index container."""
    return [
        Grant(owner, (READ, WRITE, CONTROL)),
        Grant(node, (READ, WRITE) if node_writes else (READ,)),
    ]


def wac_document(resource: str, grants: Iterable[Grant]) -> bytes:
    """The Turtle for a resource's ACL. A container's members inherit its grants."""
    target = f"<{urls.canonical(resource)}>"
    scope = f"acl:accessTo {target}" + (f"; acl:default {target}" if target.endswith("/>") else "")
    lines = [f"@prefix acl: <{ACL}>."]
    for number, grant in enumerate(grants):
        wide = _CLASSES.get(grant.audience)
        who = f"acl:agentClass {wide}" if wide else f"acl:agent {_iri(grant.audience)}"
        modes = ", ".join(map(_mode, grant.modes))
        if modes:
            lines.append(f"<#rule{number}> a acl:Authorization; {who}; {scope}; acl:mode {modes}.")
    return "\n".join([*lines, ""]).encode()


def acp_document(container: str, grants: Sequence[Grant]) -> bytes:
    """The Turtle for an ACR that gives these WebIDs their modes, and denies all else to all.

    Policies add up from every ancestor, so only a denial can close a container.
    """
    policies = []
    for mode in MODES:
        name = mode.removeprefix(ACL).lower()
        implied = {mode, WRITE} if mode == APPEND else {mode}
        agents = sorted({_iri(grant.audience) for grant in grants if implied & {*grant.modes}})
        holders = f"; acp:agent {', '.join(agents)}" if agents else ""
        policies += [
            f"<#control> acp:apply <#allow-{name}>, <#deny-{name}>.",
            f"<#may-{name}> a acp:Matcher{holders}.",
            f"<#allow-{name}> a acp:Policy; acp:allow {_mode(mode)}; acp:anyOf <#may-{name}>.",
            f"<#deny-{name}> a acp:Policy; acp:deny {_mode(mode)}; acp:anyOf <#anyone>;",
            f"    acp:noneOf <#may-{name}>.",
        ]
    lines = [
        f"@prefix acl: <{ACL}>.",
        f"@prefix acp: <{ACP}>.",
        # Inrupt's server looks for the document's own URL, and others for `acp:resource`.
        f"<> a acp:AccessControlResource; acp:resource <{urls.container(container)}>;",
        "    acp:accessControl <#control>; acp:memberAccessControl <#control>.",
        "<#anyone> a acp:Matcher; acp:agent acp:PublicAgent.",
        "<#control> a acp:AccessControl.",
    ]
    return "\n".join([*lines, *policies, ""]).encode()


def _iri(webid: str) -> str:
    """A WebID that needs escaping is refused: respelt, it would be somebody else's."""
    import pyoxigraph as ox

    try:
        return str(ox.NamedNode(check_webid(webid)))
    except ValueError:
        raise BadInput(f"The WebID {webid[:100]!r} is not a valid IRI.") from None


def _mode(mode: str) -> str:
    if mode not in MODES:
        raise BadInput(f"{mode[:100]!r} is not an access mode.")
    return "acl:" + mode.removeprefix(ACL)
