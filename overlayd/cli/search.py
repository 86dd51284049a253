"""`overlayd search`."""

from argparse import Namespace
from typing import Any

from overlayd.cli import PARTIAL
from overlayd.cli.output import count, print_json, printable, say, shorten, size, table
from overlayd.client.blocking import Client
from overlayd.errors import BadInput
from overlayd.wire.answer import Answer, Explanation, Hop


def run(options: Namespace) -> int:
    fields = {
        "query": " ".join(options.query),
        "top": None if options.all else 10 if options.top is None else options.top,
        "columns": True,
    }
    for name in ("match", "route", "model", "timeout", "hops", "explain"):
        fields[name] = getattr(options, name)
    for name, default in (("statistics", "view"), ("servers", None), ("pods", None)):
        if getattr(options, name) != default:
            fields[name] = getattr(options, name)
    answer = Answer.from_dict(_ask(options, fields))
    if options.json:
        print_json(answer.to_dict())
    else:
        print(render(answer))
    for note in answer.notes:
        say(f"Note: {note}")
    for failure in answer.nodes.failed:
        say(f"Missing {failure.node}: {failure.reason}")
    return 0 if answer.complete else PARTIAL


def _ask(options: Namespace, fields: dict[str, Any]) -> Any:
    if not options.credentials and not options.via:
        with Client(options.node) as client:
            return client.request({"op": "search", "as": options.reader, **fields})
    if options.reader is not None:
        raise BadInput("--as works only on the local node. With --via, use --credentials.")
    from overlayd.cli.remote import search_over_http

    return search_over_http(options, fields)


def render(answer: Answer) -> str:
    rows = [
        (rank, f"{hit.score:.3f}", hit.frequency, hit.node, shorten(hit.title, 40), hit.url)
        for rank, hit in enumerate(answer.hits, 1)
    ]
    parts = [table((">#", ">SCORE", ">FREQ", "NODE", "TITLE", "URL"), rows)] if rows else []
    parts.append(summary(answer))
    if answer.explain:
        parts.append(_explanation(answer, answer.explain))
    return "\n\n".join(parts)


def summary(answer: Answer) -> str:
    nodes, cost = answer.nodes, answer.cost
    found = f"{len(answer.hits):,} of {count(answer.total, 'hit')}" if answer.total else "No hits"
    marks = ", APPROXIMATE" * answer.approximate + ", PARTIAL" * (not answer.complete)
    return (
        f"{found} in {cost.ms:,.1f} ms{marks}. "
        f"Nodes: {len(nodes.answered)} answered, {len(nodes.skipped)} skipped, "
        f"{len(nodes.failed)} failed. Cost: {count(cost.messages, 'message')}, "
        f"{size(cost.bytes)}, {count(cost.pod_requests, 'pod read')}."
    )


def _explanation(answer: Answer, explain: Explanation) -> str:
    lines = [f"Route {explain.route} from {explain.entry}, for: {' '.join(explain.terms)}"]
    for number, step in sorted({(hop.round, hop.step) for hop in explain.hops}):
        lines += ["", f"Round {number}: {step}", explain.entry]
        lines += _tree(explain.entry, [hop for hop in explain.hops if hop.round == number])
    state = dict.fromkeys(answer.nodes.answered, "answered")
    state |= dict.fromkeys(answer.nodes.skipped, "skipped")
    rows = [
        (v.node, state.get(v.node, "failed"), v.matches, v.pod_requests, v.why)
        for v in explain.visits
    ]
    visits = table(("NODE", "STATE", ">MATCHES", ">POD READS", "WHY"), rows)
    return "\n".join([*map(printable, lines), "", visits])


def _tree(root: str, hops: list[Hop]) -> list[str]:
    onward: dict[str, list[Hop]] = {}
    for hop in sorted(hops, key=lambda hop: hop.node):
        onward.setdefault(hop.sender, []).append(hop)
    lines: list[str] = []
    stack: list[tuple[Hop, str, bool]] = []

    def descend(node: str, indent: str) -> None:
        children = onward.pop(node, [])
        stack.extend((hop, indent, hop is children[-1]) for hop in reversed(children))

    descend(root, "")
    while stack:
        hop, indent, last = stack.pop()
        cost = f"{size(hop.bytes)}, {hop.ms:.1f} ms"
        lines.append(f"{indent}{'└─' if last else '├─'} {hop.node}  {hop.outcome}  ({cost})")
        if hop.outcome in ("answered", "relayed"):
            descend(hop.node, indent + ("   " if last else "│  "))
    return lines
