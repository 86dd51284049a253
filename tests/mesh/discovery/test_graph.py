from hypothesis import given
from hypothesis import strategies as st

from overlayd.mesh.discovery.graph import Graph
from overlayd.mesh.discovery.records import NodeRecord
from overlayd.mesh.keys import Signed

NAMES = "abcdefg"


def graph(lists, name="observer", live=None):
    unsigned = Signed(b"", b"")
    records = {n: NodeRecord(n, 1, 0, "h:1", None, b"", ns, unsigned) for n, ns in lists.items()}
    return Graph(records, name, live or {})


def both_ways(edges):
    lists = {name: {} for name in NAMES}
    for (one, other), trip in edges.items():
        lists[one][other] = lists[other][one] = trip
    return lists


PAIRS = st.tuples(st.sampled_from(NAMES), st.sampled_from(NAMES)).filter(lambda p: p[0] < p[1])


def test_an_edge_needs_both_ends_and_takes_the_lower_round_trip():
    lists = {"a": {"b": 0.5, "c": 0.1}, "b": {"a": 0.2}, "c": {}}
    assert graph(lists).edges("a") == {"b": 0.2}


def test_live_links_override_what_records_say_about_this_node():
    seen = graph({"a": {"b": 0.1}, "b": {"a": 0.1}, "c": {}}, "a", {"c": 0.3})
    assert [seen.edges(name) for name in "abc"] == [{"c": 0.3}, {}, {"a": 0.3}]


@given(st.dictionaries(PAIRS, st.integers(0, 30)))
def test_the_tree_has_the_distances_that_bellman_ford_finds(steps):
    distance = {"a": 0}
    costs = both_ways({pair: 3 + count for pair, count in steps.items()})
    for _ in NAMES:
        for node, so_far in list(distance.items()):
            for peer, cost in costs[node].items():
                distance[peer] = min(distance.get(peer, 999), so_far + cost)

    parents = graph(both_ways({p: n / 100 + 0.005 for p, n in steps.items()})).parents("a")
    assert parents.keys() == distance.keys() - {"a"}
    for node, parent in parents.items():
        assert distance[node] == distance[parent] + costs[parent][node]


@given(st.dictionaries(PAIRS, st.floats(0, 0.009)))
def test_jitter_does_not_reshape_the_tree(trips):
    calm = graph(both_ways(dict.fromkeys(sorted(trips), 0.0)))
    assert graph(both_ways(trips)).parents("a") == calm.parents("a")
