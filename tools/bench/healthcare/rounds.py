"""Routes that ask every node and take no lease. With no hits, such a query is a single round."""

from overlayd.routing.strategy import Plan, Situation


class Dialled:
    def plan(self, situation: Situation) -> Plan:
        return Plan(ask=situation.members, leases=False)


class Relayed:
    def plan(self, situation: Situation) -> Plan:
        via = situation.graph.parents(situation.entry)
        return Plan(ask=situation.members, via=via, leases=False)
