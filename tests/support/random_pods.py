"""Seeded pods with tangled access rules, written in Community Solid Server's file layout.

Nothing here uses overlayd or says who may read what: ask the server, with `served_to`.
"""

import os
import random
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from overlayd.solid.http.client import ServerError
from overlayd.tasks import each

# Every document holds this word, so one search lists all that a reader may read.
COMMON_WORD = "everywhere"

_WORDS = ["knee", "pain", "fever", "cough", "scan", "dose", "heart", "renal", "sleep", "rash"]
_NAMES = [
    "note",
    "a b",
    "x,y",
    "100%",
    "no#1",
    "me@home",
    "café",
    "病历",
    "50%25",
    "it's (1)",
    "a+b",
]
_PREFIXES = """\
@prefix acl: <http://www.w3.org/ns/auth/acl#>.
@prefix acp: <http://www.w3.org/ns/solid/acp#>.
@prefix foaf: <http://xmlns.com/foaf/0.1/>.
@prefix vcard: <http://www.w3.org/2006/vcard/ns#>.
"""
_ALL_MODES = "acl:Read, acl:Write, acl:Control"
_LONG_AGO = 1_700_000_000


@dataclass(frozen=True)
class RandomPod:
    url: str
    folder: Path
    documents: dict[str, str]  # Text by URL.


def write_random_pod(folder, url, *, seed, acp, owner, readers, size=18):
    """Fill `folder`, which the server serves at `url`. `owner` and `readers` are WebIDs."""
    return _Writer(folder, url, random.Random(seed), acp, owner, list(readers)).write(size)


async def served_to(client, urls):
    """Those of the URLs that the server lets this client GET."""

    async def is_served(url):
        try:
            return (await client.get(url, retries=0)).status == 200
        except ServerError as error:
            assert error.status == 500, "only broken rules should make the server fail"
            return False

    urls = list(urls)
    return {url for url, served in zip(urls, await each(urls, is_served), strict=True) if served}


def noted(notes, urls):
    """Those of the URLs that a note is about, or that lie in a folder that one is about."""
    return {
        url
        for url in urls
        for note in notes
        if url == note.url or (note.url.endswith("/") and url.startswith(note.url))
    }


class _Writer:
    def __init__(self, folder, url, rng, acp, owner, readers):
        self.folder, self.url, self.rng = folder, url, rng
        self.acp, self.owner, self.readers = acp, owner, readers
        self.suffix = ".acr" if acp else ".acl"
        self.documents = {}

    def write(self, size):
        rng = self.rng
        self.put(".meta", "<> a <http://www.w3.org/ns/pim/space#Storage>.")
        self.put(self.suffix, self.rules("", tame=True))
        if not self.acp:
            self.groups()
        folders = [""]
        for number in range(size // 4):
            folder = f"{rng.choice(folders)}{rng.choice(_NAMES)}{number}/"
            folders.append(folder)
            (self.folder / folder).mkdir()
            if rng.random() < 0.6:
                self.put(folder + self.suffix, self.rules(folder))
        for number in range(size):
            extension = rng.choice([".txt", ".txt", ".md", ""])
            path = f"{rng.choice(folders)}{rng.choice(_NAMES)}-{number}{extension}"
            text = " ".join([COMMON_WORD, *rng.choices(_WORDS, k=rng.randint(1, 12))])
            self.put(path if extension else path + "$.txt", text)
            self.documents[self.address(path)] = text
            if rng.random() < 0.5:
                self.put(path + self.suffix, self.rules(path))
        for path in [*self.folder.rglob("*"), self.folder]:
            moment = _LONG_AGO * 10**9 + rng.randrange(10**12)
            os.utime(path, ns=(moment, moment))
        return RandomPod(self.url, self.folder, self.documents)

    def put(self, path, text):
        (self.folder / path).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / path).write_text(text, encoding="utf-8")

    def address(self, path):
        return self.url + quote(path, safe="/!'()*")

    def some_readers(self):
        chosen = self.rng.sample(self.readers, self.rng.randint(1, min(2, len(self.readers))))
        return ", ".join(f"<{webid}>" for webid in chosen)

    def groups(self):
        for name, who in (("open", "acl:agentClass foaf:Agent;"), ("closed", "")):
            lines = [f"<#{group}> vcard:hasMember {self.some_readers()}." for group in "ab"]
            self.put(f"{name}.ttl", f'{_PREFIXES}<> vcard:fn "{COMMON_WORD}". {" ".join(lines)}')
            self.documents[self.address(f"{name}.ttl")] = COMMON_WORD
            self.put(
                f"{name}.ttl.acl",
                f"{_PREFIXES}<#r> a acl:Authorization; acl:accessTo <{name}.ttl>; {who} "
                f"acl:agent <{self.owner}>; acl:mode acl:Read.\n{self.wac_owner(f'<{name}.ttl>')}",
            )

    def rules(self, path, tame=False):
        """Tame rules parse, and never shut the owner out."""
        luck = 1 if tame else self.rng.random()
        if luck < 0.06:
            return ""
        if luck < 0.1:
            return _PREFIXES + "<#broken> a"
        name = quote(path.rpartition("/")[2], safe="!'()*")
        target = self.rng.choice([f"<./{name}>", f"<{self.address(path)}>"])
        count = self.rng.randint(0, 1) if tame else self.rng.randint(1, 3)
        if self.acp:
            return _PREFIXES + self.acp_rules(target, count, tame)
        rules = [self.wac_rule(number, target) for number in range(count)]
        return _PREFIXES + "\n".join([self.wac_owner(target), *rules])

    def pick(self, *weighted):
        weights, options = zip(*weighted, strict=True)
        return self.rng.choices(options, weights)[0]

    def modes(self):
        return self.pick(
            (10, "acl:Read"),
            (2, "acl:Read, acl:Write"),
            (1, "acl:Write, acl:Append"),
            (1, "acl:Control"),
        )

    def wac_owner(self, target):
        return (
            f"<#owner> a acl:Authorization; acl:agent <{self.owner}>; acl:accessTo {target}; "
            f"acl:default {target}; acl:mode {_ALL_MODES}."
        )

    def wac_rule(self, number, target):
        who = self.pick(
            (8, f"acl:agent {self.some_readers()}"),
            (2, "acl:agentClass foaf:Agent"),
            (2, "acl:agentClass acl:AuthenticatedAgent"),
            (4, f"acl:agentGroup <{self.url}open.ttl#{self.rng.choice('abc')}>"),
            (1, f"acl:agentGroup <{self.url}{self.rng.choice(['closed', 'absent'])}.ttl#a>"),
            (1, f'acl:agent "{self.readers[0]}", foaf:Agent'),
        )
        scope = self.pick(
            (10, f"acl:accessTo {target}; acl:default {target}"),
            (2, f"acl:accessTo {target}"),
            (2, f"acl:default {target}"),
            (1, "acl:accessTo <../>; acl:default <../>"),
        )
        kind = self.pick(
            (14, "a acl:Authorization;"),
            (1, ""),
            (1, "a acl:Authorization; acl:origin <https://app.example>;"),
            (1, "a acl:Authorization; acl:condition [ a acl:ClientCondition ];"),
        )
        return f"<#r{number}> {kind} {who}; {scope}; acl:mode {self.modes()}."

    def acp_rules(self, target, count, tame):
        lines = [f"<#acr> a acp:AccessControlResource; acp:resource {target}."]
        if tame:
            lines.append(
                "<#acr> acp:accessControl <#owner>; acp:memberAccessControl <#owner>. <#owner> "
                f"acp:apply [ acp:allow {_ALL_MODES}; acp:anyOf [ acp:agent <{self.owner}> ] ]."
            )
        for number in range(count):
            node = self.pick((15, "<#acr>"), (1, "[ acp:resource <elsewhere> ]"), (1, "[]"))
            links = self.pick(
                (4, ["accessControl", "memberAccessControl"]),
                (1, ["accessControl"]),
                (1, ["memberAccessControl"]),
            )
            lines += [f"{node} acp:{link} <#c{number}>." for link in links]
            lines.append(f"<#c{number}> acp:apply [ {self.acp_policy(tame)} ].")
        return "\n".join(lines)

    def acp_policy(self, tame):
        effect = "allow" if tame or self.rng.random() < 0.75 else "deny"
        links = self.pick(
            (8, ["anyOf"]),
            (2, ["anyOf", "anyOf"]),
            (2, ["allOf", "allOf"]),
            (2, ["allOf", "anyOf"]),
            (3, ["anyOf", "noneOf"]),
            (1, ["noneOf"]),
        )
        parts = [f"acp:{link} [ {self.acp_matcher()} ]" for link in links]
        if effect == "deny" and self.rng.random() < 0.9:
            parts.append(f"acp:noneOf [ acp:agent <{self.owner}> ]")
        return "; ".join([f"acp:{effect} {self.modes()}", *parts])

    def acp_matcher(self):
        return self.pick(
            (16, f"acp:agent {self.some_readers()}"),
            (4, "acp:agent acp:PublicAgent"),
            (4, "acp:agent acp:AuthenticatedAgent"),
            (1, f"acp:agent {self.some_readers()}; acp:client acp:PublicClient"),
            (1, f"acp:agent {self.some_readers()}; acp:client <https://app.example/id>"),
            (1, self.rng.choice(["acp:issuer acp:PublicIssuer", "acp:agent acp:OwnerAgent"])),
            (1, f'acp:agent "{self.readers[0]}"'),
            (1, "a acp:Matcher"),
        )
