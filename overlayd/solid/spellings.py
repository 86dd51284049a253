"""Choosing among the URLs that lead to one file of Community Solid Server. No I/O.

The server keeps both `a%3Ab` and `a%253Ab` in the file `a%3Ab`, and serves it at either URL. It
compares rules by their spelling, so a document's readers may get it at only one of the two.
"""

from contextlib import suppress

from overlayd.errors import BadInput
from overlayd.solid import rdf, urls
from overlayd.solid.access.acp import ACP
from overlayd.solid.access.modes import ACL, Broken
from overlayd.solid.access.rulebook import Rulebook, System, lineage, parse_rules
from overlayd.solid.readers import AUTHENTICATED, PUBLIC

# Real rules use one. Each costs a reading of every rule document on the way to the resource.
MAX_SPELLINGS = 4

_LINKS = (ACL + "accessTo", ACL + "default", ACP + "resource")


class Spellings:
    """Chooses a file's URL, where it has several, by how its rule documents spell it."""

    def __init__(self) -> None:
        self._documents: dict[tuple[System, str], tuple[bytes, str]] = {}
        self._named: dict[str, list[str]] = {}

    def keep(self, system: System, subject: str, data: bytes, media_type: str) -> None:
        """Give each rule document that could be parsed."""
        if not urls.has_other_spellings(subject):
            return
        self._documents[system, subject] = data, media_type
        graph = rdf.parse(data, subject + system.value, media_type)
        names = {name for _, link, name in graph.triples() if link in _LINKS}
        for name in sorted(names - {subject}):
            with suppress(BadInput):
                if urls.canonical(name) == name and urls.same_file(name, subject):
                    self._named.setdefault(subject, []).append(name)

    def choose(self, url: str, pod: str, rulebook: Rulebook) -> str:
        """The spelling in the pod that most readers may use. The rulebook learns its rules."""
        if not self._named:
            return url
        others = [
            name + url.removeprefix(step)
            for step in lineage(url)
            for name in self._named.get(step, ())
            if name.startswith(pod)
        ][:MAX_SPELLINGS]
        for other in others:
            for step, respelt in zip(lineage(url), lineage(other), strict=True):
                for system in rulebook.systems:
                    self._respell(system, step, respelt, rulebook)

        def reach(spelling: str) -> tuple[bool, bool, int]:
            audiences = rulebook.readers(spelling).audiences
            return PUBLIC in audiences, AUTHENTICATED in audiences, len(audiences)

        return max([url, *others], key=reach)

    def _respell(self, system: System, subject: str, respelt: str, rulebook: Rulebook) -> None:
        rules = rulebook.get(system, subject)
        if rules is None or rulebook.get(system, respelt) is not None:
            return
        if not isinstance(rules, Broken):
            # Relative IRIs follow the spelling that the rules are asked for under.
            data, media_type = self._documents[system, subject]
            rules = parse_rules(system, respelt, respelt + system.value, data, media_type)
        rulebook.add(system, respelt, rules)
