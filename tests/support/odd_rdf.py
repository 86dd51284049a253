"""Seeded ways to write the same statements in Turtle and JSON-LD, plainly and oddly.

An odd form may well change what a document means, or break it. Nothing here uses overlayd or
knows what a document means: ask the server.
"""

import json
import posixpath
import random
from dataclasses import dataclass, field
from urllib.parse import urlsplit

PREFIXES = {
    "acl": "http://www.w3.org/ns/auth/acl#",
    "acp": "http://www.w3.org/ns/solid/acp#",
    "foaf": "http://xmlns.com/foaf/0.1/",
    "vcard": "http://www.w3.org/2006/vcard/ns#",
    "rdfs": "http://www.w3.org/2000/01/rdf-schema#",
}
TYPES = {
    "ttl": "text/turtle",
    "jsonld": "application/ld+json",
    "n3": "text/n3",
    "trig": "application/trig",
}

_ODD_IDS = [
    *("#deny bob", "#a#b", "#é", "#a%zz", "#a[1]", "#a|b", "#a:b", "#{a}", "#a^b", "#a\\b"),
    *("a b", "a[1]", "a/b:c", ".hidden", "?q", "@id", "@odd", "urn:x:y", "x:", "constructor"),
    *("_:a.b", "_:a b", "_:é", "_:-a", "_:a..b", "a#b:c", "http://[::1]/a"),
    *("http://a.example/../b", "//a.example/b", ""),
]
_TURTLE_LITERALS = [
    *('"a"', "'a'", '"""a "b"\n# c"""', "'''it's'''", '"a"@en-GB', '"\\u00e9\\n"', '"病 <a> {b}"'),
    *('"1"^^<http://www.w3.org/2001/XMLSchema#integer>', '"a"^^rdfs:Literal', "1", "1.5", "true"),
]
_ODD_TURTLE_LITERALS = [
    *('"a"@en--ltr', '"a" @en', '"a"^^ rdfs:Literal', '"a" ^^rdfs:Literal', '"a"@portuguese'),
    *("<<( <a> <b> <c> )>>", "<< <a> <b> <c> >>", '"a" {| <b> <c> |}', '"a" ~ <r>', "1.e3", ".5"),
    *('"\\ud83d\\ude00"', '"""a""""', "(1 2)", "()", "rdfs:a\\.b", "rdfs:a.b", "rdfs:é", "rdfs:"),
    *("rdfs:a%20b", "rdfs:a:b", "rdfs:a\\/..\\/b", '"a\u2028b"', '"\x00"', "_:1", '""', "?x"),
]
_JSON_LITERALS = ["a", "病 \n", 1, 1.5, True, {"@value": "a", "@language": "en-GB"}]
_ODD_JSON_LITERALS = [
    *(None, [], [["a"]], {}, {"@list": ["a"]}, {"@set": ["a"]}, {"@value": None}, 1e300),
    *({"@value": "a", "@language": "not one"}, {"@value": "a", "@type": "a b"}, "\ud800"),
    *({"@value": "a", "@direction": "ltr"}, {"@value": {}, "@type": "@json"}, {"@index": 1}),
    *({"@value": "a", "@type": "rdfs:Literal"}, {"@value": 1, "@language": "en"}),
]


@dataclass
class Node:
    """A value is a Node, Text, or a string that is a full or prefixed IRI. `a` is the type."""

    id: str | None
    properties: dict[str, list] = field(default_factory=dict)


class Text(str):
    pass


def write(nodes, url, rng, oddness):
    """The extension and content of a document at `url`. `oddness` is each odd form's chance."""
    extension = rng.choice(["ttl", "jsonld"])
    writer = (_Turtle if extension == "ttl" else _JsonLd)(url, rng, oddness)
    text = writer.document(nodes)
    if extension == "ttl" and writer.odd():
        extension = rng.choice(["n3", "trig"])
    encoding = rng.choice(["utf-8-sig", "utf-8-sig", "utf-16", "cp1252"]) if writer.odd() else None
    return extension, text.encode(encoding or "utf-8", errors="backslashreplace")


def plain_turtle(nodes, url):
    return _Turtle(url, random.Random(0), 0).document(nodes).encode()


def _expand(name):
    prefix, _, rest = name.partition(":")
    return PREFIXES[prefix] + rest if prefix in PREFIXES else name


class _Writer:
    def __init__(self, url, rng, oddness):
        self.url, self.rng, self.oddness = url, rng, oddness
        self.labels = 0

    def odd(self, times=1):
        return self.rng.random() < self.oddness * times

    def name(self, node):
        self.labels += 1
        if self.odd(2):
            return self.rng.choice(_ODD_IDS)
        return node.id or self.rng.choice([f"#n{self.labels}", f"_:n{self.labels}"])

    def reference(self, iri):
        """Some spelling of a full IRI."""
        here, there = urlsplit(self.url), urlsplit(iri)
        if there.netloc != here.netloc:
            return iri
        tail = f"#{there.fragment}" if there.fragment else ""
        folder, _, last = there.path.rpartition("/")
        way = posixpath.relpath(folder + "/", posixpath.dirname(here.path))
        relative, origin = f"{way}/{last}{tail}", f"{there.scheme}://{there.netloc}"
        if not self.odd(2):
            return self.rng.choice([iri, iri, relative, there.path + tail])
        return self.rng.choice(
            [
                iri.removeprefix("http:"),
                iri.replace("http:", "HTTP:"),
                iri.replace("localhost", "LOCALHOST"),
                iri.replace("%C3%A9", "é").replace("%20", " "),
                iri.replace("%C3%A9", "%c3%a9").replace("e", "%65", 1),
                f"{origin}/x/..{there.path}{tail}",
                f"{origin}{folder}/./{last}{tail}",
                f"//{there.netloc}/..{there.path}{tail}",
                f"/x:/..{there.path}{tail}",
                f"x:y/../{relative}",
                f"./x:y/../{relative}",
                f"x//../../{relative}",
                f"{'../' * 9}{there.path[1:]}{tail}",
                f"http:{relative}",
                relative.removeprefix("./"),
                relative.removesuffix("/"),
                "." + relative.removeprefix("./"),
                relative + "?",
                " " + iri,
            ]
        )

    def base(self):
        if not self.odd():
            return self.rng.choice([None, None, None, self.url])
        origin = "/".join(self.url.split("/")[:3])
        bases = [origin, origin + "/", "../", "x/..", self.url + "?a/b", self.url + "/../", "urn:x"]
        return self.rng.choice([*bases, self.url.removeprefix("http:"), self.url + "#f", ""])


class _Turtle(_Writer):
    def document(self, nodes):
        form = self.rng.choice(["@prefix {}: <{}>.", "PREFIX {}: <{}>", "@prefix {}:<{}> ."])
        lines = [form.format(*pair) for pair in PREFIXES.items()] + ["# It's a <comment>."]
        if (base := self.base()) is not None:
            lines.append(self.rng.choice(["@base <{}>.", "BASE <{}>"]).format(base))
        if self.odd():
            odd = ['VERSION "1.2"', '@version "1.2".', "# é\r<a> <b> <c>.", "\f", "@base<./>."]
            lines.append(self.rng.choice([*odd, "[]a<b>.", "<a> <b> <c>;;.", "[ <a> <b> ]."]))
        self.waiting = [(self.term(self.name(node)), node) for node in nodes]
        while self.waiting:
            subject, node = self.waiting.pop(0)
            statement = f"{subject}{self.gap()}{self.properties(node)}{self.gap('')}."
            lines.append(f"<#graph> {{ {statement} }}" if self.odd(0.3) else statement)
        return self.gap("\n").join(lines)

    def gap(self, usual=" "):
        if self.odd(0.2):
            return self.rng.choice(["", "#c\n", "\r", "\t", "\u00a0"])
        return self.rng.choice([usual, usual, "\r\n    "])

    def term(self, reference):
        if self.odd(0.3):
            reference = reference.replace("a", "\\u0061").replace("..", ".\\u002E")
        return reference if reference.startswith("_:") else f"<{reference}>"

    def properties(self, node):
        parts = [
            f"{key}{self.gap()}{', '.join(map(self.value, values))}"
            for key, values in node.properties.items()
        ]
        if not parts or self.rng.random() < 0.2:
            literals = _ODD_TURTLE_LITERALS if self.odd(5) else _TURTLE_LITERALS
            parts.append("rdfs:comment " + self.rng.choice(literals))
        return f";{self.gap()}".join(parts)

    def value(self, value):
        if isinstance(value, Node):
            if value.id is None and self.rng.random() < 0.5:
                return f"[{self.gap('')}{self.properties(value)}{self.gap('')}]"
            self.waiting.append((name := self.term(self.name(value)), value))
            return name
        if isinstance(value, Text) or self.odd(0.3):
            return json.dumps(_expand(value))
        if value != _expand(value) and self.rng.random() < 0.8:
            return value
        return self.term(self.reference(_expand(value)))


class _JsonLd(_Writer):
    def document(self, nodes):
        rng = self.rng
        self.style = rng.choice(["expanded", "prefixes", "terms", "vocabulary"])
        self.context = {} if self.style == "expanded" else dict(PREFIXES)
        self.id, self.type = "@id", "@type"
        if self.style == "terms":
            self.id, self.type = "id", "type"
            self.context |= {"id": "@id", "type": "@type"}
        if self.style == "vocabulary":
            self.context["@vocab"] = PREFIXES[rng.choice(["acl", "acp"])]
        if (base := self.base()) is not None:
            self.context["@base"] = base
        self.flat = []
        body = [self.node(node, self.name(node)) for node in nodes] + self.flat
        if self.odd(2):
            self.context |= rng.choice(
                [
                    *({"@vocab": ""}, {"@vocab": "#"}, {"@base": None}, {"@version": 1.1}),
                    *({"@language": "en"}, {"@language": "not one"}, {"@propagate": False}),
                    *({"acl": {"@id": PREFIXES["acl"]}}, {"acp": {"@id": PREFIXES["acp"]}}),
                    *({"http": "urn:x:"}, {"acp:deny": None}, {"./": None}, {"@protected": True}),
                    {"acp:Policy": {"@context": {"acp": "urn:x:"}}},
                    {"acp:anyOf": {"@container": rng.choice(["@set", "@list", "@index", "@id"])}},
                    {"acp:agent": {"@type": rng.choice(["@vocab", "@none", "@json", "rdfs:x"])}},
                ]
            )
        context = rng.choice([[self.context], [None, self.context]]) if self.odd() else self.context
        if not context:
            document = body
        elif len(body) == 1:
            document = self.shuffled({"@context": context} | body[0])
        elif rng.random() < 0.2:
            document = [self.shuffled({"@context": context} | node) for node in body]
        else:
            named = {"@id": rng.choice(["#graph", "#a b"])} if self.odd() else {}
            document = self.shuffled({"@context": context, "@graph": body} | named)
        text = json.dumps(document, ensure_ascii=rng.random() < 0.5, indent=rng.choice([None, 1]))
        return text.replace("(again)", "")

    def shuffled(self, node):
        return dict(self.rng.sample(list(node.items()), len(node)))

    def node(self, node, name):
        found = {} if name is None else {self.id: name}
        for predicate, values in node.properties.items():
            if predicate == "a":
                key, written = self.type, [self.word(value) for value in values]
            else:
                key, coerced = self.key(predicate)
                written = [self.value(value, coerced) for value in values]
            found[key] = written[0] if len(written) == 1 and self.rng.random() < 0.7 else written
            if self.odd(0.3):
                found[key + "(again)"] = self.rng.choice([[], {"@id": "#other"}, "#other"])
            elif self.odd(0.3):
                wrapper = self.rng.choice(["@nest", "@reverse", "@included", "@graph", "unknown"])
                found[wrapper] = {key: found.pop(key)}
        if self.rng.random() < 0.2:
            literals = _ODD_JSON_LITERALS if self.odd(5) else _JSON_LITERALS
            found[PREFIXES["rdfs"] + "comment"] = self.rng.choice(literals)
        if self.odd(0.5):
            key = self.rng.choice(["@context", "@index", "@odd", "a b", "constructor", "_:p"])
            found[key] = self.rng.choice([None, "a", {"acp": "urn:x:"}])
        return self.shuffled(found)

    def word(self, name):
        if self.style == "expanded":
            return _expand(name)
        return _expand(name).removeprefix(self.context.get("@vocab", "\0"))

    def key(self, predicate):
        """The key, and whether the context makes its strings IRIs."""
        if self.style == "terms":
            term = predicate.replace(":", "_")
            self.context[term] = {"@id": predicate, "@type": "@id"}
            return term, True
        if self.style == "prefixes" and predicate.endswith(("agent", "mode", "deny", "default")):
            self.context[predicate] = {"@type": "@id"}
            return predicate, True
        return self.word(predicate), False

    def value(self, value, coerced):
        if isinstance(value, Node):
            if self.rng.random() < 0.6:
                return self.node(value, self.name(value) if self.rng.random() < 0.6 else value.id)
            self.flat.append(self.node(value, reference := self.name(value)))
        elif isinstance(value, Text) or self.odd(0.3):
            return {"@value": _expand(value)}
        elif value != _expand(value) and self.style != "expanded":
            reference = value
        else:
            reference = self.reference(_expand(value))
        return reference if coerced else {self.id: reference}
