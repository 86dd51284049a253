"""Seeded WAC and ACP rules as nodes, for `odd_rdf` to write out."""

from tests.support.odd_rdf import Node

ALL_MODES = ["acl:Read", "acl:Write", "acl:Control"]


def wac_rules(rng, target, owner, readers, groups):
    def rule(who, modes):
        scope = rng.choice([["accessTo", "default"]] * 4 + [["accessTo"], ["default"]])
        links = ["accessTo", "default"] if modes == ALL_MODES else scope
        properties = {"a": ["acl:Authorization"], "acl:mode": modes, **who}
        return Node(None, properties | {f"acl:{link}": [target] for link in links})

    def audience():
        return rng.choice(
            [
                {"acl:agent": [rng.choice(readers)]},
                {"acl:agentGroup": [rng.choice(groups)]},
                {"acl:agentClass": [rng.choice(["foaf:Agent", "acl:AuthenticatedAgent"])]},
            ]
        )

    rules = [rule(audience(), ["acl:Read"]) for _ in range(rng.randint(1, 2))]
    return [rule({"acl:agent": [owner]}, ALL_MODES), *rules]


def acp_rules(rng, target, readers):
    """A grant, often to a class of agents, and often a denial that cuts into it."""

    def policy(effect, agents):
        matcher = Node(None, {"a": ["acp:Matcher"], "acp:agent": agents})
        link = rng.choice(["acp:anyOf", "acp:allOf"])
        return Node(None, {"a": ["acp:Policy"], f"acp:{effect}": ["acl:Read"], link: [matcher]})

    policies = [
        policy("allow", rng.choice([readers, readers, ["acp:AuthenticatedAgent"]])),
        rng.choice([policy("deny", [rng.choice(readers)]), policy("allow", ["acp:PublicAgent"])]),
    ]
    link = "acp:memberAccessControl" if target.endswith("/") else "acp:accessControl"
    return [Node(None, {"acp:resource": [target], link: [Node(None, {"acp:apply": policies})]})]


def group(rng, iri, readers):
    members = rng.sample(readers, rng.randint(1, len(readers)))
    return [Node(iri, {"a": ["vcard:Group"], "vcard:hasMember": members})]
