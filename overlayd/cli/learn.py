"""`overlayd learn`: the shared model, through the local node."""

import time
from argparse import Namespace
from typing import Any

from overlayd.cli.output import age, count, print_json, printable, say, table
from overlayd.client.blocking import Client
from overlayd.errors import BadInput

# The rest are in --json.
_MODELS_SHOWN = 10


def run(options: Namespace) -> None:
    fields = {name: getattr(options, name) for name in ("number", "name") if name in options}
    fields["version"] = fields.pop("number", None)
    with Client(options.node) as client:
        status = client.request({"op": "learn", "action": options.action, **fields})
    if options.json:
        print_json(status)
    elif options.action == "status":
        print(_render(status))
    else:
        print(printable(_summary(status)))
        for name, reason in sorted(status.get("outcome", {}).get("absent", {}).items()):
            say(f"Without {name}: {reason}")


def _summary(status: dict[str, Any]) -> str:
    model, outcome = status["model"], status.get("outcome", {})
    parts = [f"The shared model is {model['version']} ({model['ranker']}, {model['id'][:12]})."]
    if outcome.get("unchanged"):
        parts.insert(0, f"No new model: {outcome['unchanged']}.")
    if outcome.get("contributed"):
        parts.append(f"It has updates from {count(len(outcome['contributed']), 'member')}.")
    if status["pinned"] is not None:
        parts.append(f"This node is pinned to model {status['pinned']}.")
    if status["replay_left"]:
        parts.append(f"Replay takes {count(status['replay_left'], 'more round')} with new clicks.")
    return " ".join(parts)


def _render(status: dict[str, Any]) -> str:
    noise = f"epsilon {status['epsilon']:g} for each" if status["epsilon"] else "with no noise"
    lines = [
        _summary(status),
        f"Learned from: {', '.join(status['contributors']) or 'nobody yet, so it ranks as BM25'}",
        f"Clicked searches waiting for a round: {status['waiting']:,}",
        f"Updates sent since the node started: {status['updates_sent']:,}, {noise}",
    ]
    if status["forgotten"]:
        lines.append(f"Forgotten: {', '.join(status['forgotten'])}")
    for name in status["departed"]:
        lines.append(f"{name} has left. To remove what it taught: overlayd learn forget {name}")
    rows = [
        (
            model["version"],
            model["id"][:12],
            model["cause"],
            model["signer"] or "",
            age(time.time() - model["created"]) if model["created"] else "",
            model["rounds"],
        )
        for model in status["models"][::-1][:_MODELS_SHOWN]
    ]
    parts = ["\n".join(map(printable, lines))]
    parts.append(table((">MODEL", "ID", "CAUSE", "SIGNER", ">AGE", ">ROUNDS"), rows))
    if len(status["weights"]) == len(status["features"]):
        weights = [f"{weight:+.3f}" for weight in status["weights"]]
        pairs = list(zip(status["features"], weights, strict=True))
        parts.append(table(("FEATURE", ">WEIGHT HERE"), pairs))
    return "\n\n".join(parts)


def offer_forgetting(client: Client, name: str, *, forget: bool) -> None:
    """After a member is revoked."""
    try:
        status = client.request({"op": "learn", "action": "status"})
    except BadInput:
        if forget:
            raise
        return  # This node does not learn.
    if name not in status["contributors"]:
        if forget:
            print(printable(f"The shared model has not learned from {name}."))
    elif forget:
        print(
            printable(_summary(client.request({"op": "learn", "action": "forget", "name": name})))
        )
    else:
        say(f"The shared model learned from {name}. To undo that: overlayd learn forget {name}")
