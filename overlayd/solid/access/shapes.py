"""Reading an ACL by its *shape*: its text, less the resource and the WebIDs that it names.

Apps write ACLs from a few templates, so a server holds thousands that differ only in those names.
Each shape is parsed once, with stand-ins for the names. It is used only if the names play no other
part in it, so the result is what parsing the document itself would give.
"""

import re
from functools import lru_cache

from overlayd.errors import Malformed
from overlayd.solid import rdf, urls
from overlayd.solid.access import plain_rdf, wac
from overlayd.solid.access.modes import ACL
from overlayd.solid.readers import is_webid

# Ten rules or so. With the number of shapes, it bounds the memory for them at about 2 MB.
_MAX_BYTES = 4096
_REMEMBERED_SHAPES = 128

_HOST = "stand-in.invalid"
_SUBJECT = f"https://{_HOST}/subject"
_LINKS = (ACL + "accessTo", ACL + "default")
# Names that every parser reads alike. The vocabularies' own IRIs are part of the shape.
_NAME = re.compile(
    r"<(?!http://www\.w3\.org/|http://xmlns\.com/)"
    rf"({urls.PLAIN_PATTERN}(?:#[A-Za-z0-9_-]++)?)>",
    re.ASCII,
)
# What could depend on where the document is, or could spell a name in another way.
_PARTICULAR = re.compile(r"""<(?!#|https?://)|["'\\]|(?i:base)""")


def parse_acl(data: bytes, subject: str) -> wac.Acl | None:
    """The rules in the Turtle at `subject` + `.acl`, or None if it must be parsed for itself."""
    if len(data) > _MAX_BYTES or not data.isascii() or not urls.is_plain(subject):
        return None
    text, name = data.decode(), subject.rpartition("/")[2]
    if _HOST in text:
        return None
    for relative in (f"<./{name}>", f"<{name}>") if name else ("<./>",):
        text = text.replace(relative, f"<{subject}>")
    parts = _NAME.split(text)
    names = parts[1::2]
    shape = _parse(tuple(parts[::2]), tuple(map(subject.__eq__, names)))
    if shape is None:
        return None
    agents = {_agent(at): name for at, name in enumerate(names) if name != subject}
    if not all(map(is_webid, agents.values())):
        return None

    def named(rules: tuple[wac.Rule, ...]) -> tuple[wac.Rule, ...]:
        return tuple(
            wac.Rule(
                r.modes, frozenset(map(agents.get, r.audiences, r.audiences)), r.groups, r.doubt
            )
            for r in rules
        )

    return wac.Acl(subject, named(shape.own), named(shape.inherited))


def _agent(number: int) -> str:
    return f"https://{_HOST}/{number}#agent."


@lru_cache(_REMEMBERED_SHAPES)
def _parse(between: tuple[str, ...], is_subject: tuple[bool, ...]) -> wac.Acl | None:
    names = [_SUBJECT if own else _agent(at) for at, own in enumerate(is_subject)]
    text = between[0] + "".join(f"<{a}>{b}" for a, b in zip(names, between[1:], strict=True))
    if _PARTICULAR.search(text):
        return None
    try:
        graph = plain_rdf.parse(text.encode(), _SUBJECT + ".acl", rdf.TURTLE)
    except Malformed:
        return None
    agents = set(names) - {_SUBJECT}
    for node, link, value in graph.triples():
        if link in _LINKS:
            expected = value == _SUBJECT
        else:
            expected = _HOST not in value or (link == ACL + "agent" and value in agents)
        # A rule that is named in another way could be the same node as one of these.
        if not expected or _HOST in link or not node.startswith((_SUBJECT + ".acl#", "_:")):
            return None
    return wac.parse(graph, _SUBJECT)
