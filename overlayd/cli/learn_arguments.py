"""The arguments of `overlayd learn` and `overlayd lab learn`."""

from pathlib import Path
from typing import TYPE_CHECKING

from overlayd.cli.arguments import ANALYZERS, Parser, command

if TYPE_CHECKING:
    from overlayd.cli.arguments import Commands


def add_learn(commands: "Commands") -> None:
    learn = commands.add_parser("learn", help="inspect or change the model learned from clicks")
    actions = learn.add_subparsers(required=True, metavar="ACTION", parser_class=Parser)
    for action, about in {
        "status": "show the shared model, its weights and the stored versions",
        "round": "coordinate a round of learning now",
        "pin": "have this node keep ranking with one model",
        "unpin": "have this node follow the shared model again",
        "rollback": "give every node an earlier model",
        "forget": "remove what a member taught, and take no more from it",
    }.items():
        parser = command(actions, action, "learn:run", about)
        parser.set_defaults(action=action)
        add = parser.add_argument
        if action in ("pin", "rollback"):
            default = "the one in use" if action == "pin" else "the one before the latest"
            add("number", metavar="VERSION", type=int, nargs="?", help=f"default: {default}")
        if action == "forget":
            add("name", metavar="NAME")
        add("--json", action="store_true", help="print the model's status as JSON")


def add_experiment(experiments: "Commands") -> None:
    about = "simulate federated learning to rank from clicks"
    parser = command(experiments, "learn", "lab_learn:run", about, node=False)
    add = parser.add_argument
    beir = "a folder with corpus.jsonl, queries.jsonl and qrels"
    add("collection", metavar="COLLECTION", type=Path, nargs="?", help=beir)
    add("--corpus", "--collection", dest="corpus", metavar="DIR", type=Path, help="the same")
    add("--analyzer", choices=ANALYZERS, default="english", help="for a collection")
    add("--train", metavar="FILE", type=Path, help="in LETOR's format, in place of a collection")
    add("--test", metavar="FILE", type=Path, help="its held-out queries")
    add("--seed", metavar="N", type=int, default=0, help="also picks a collection's held-out fifth")
    add("--seeds", metavar="N", type=int, default=1, help="average this many, from --seed upwards")
    varied = "run once for each value, as in method=fpdgd,foltr-es; may be repeated"
    add("--vary", metavar="KEY=A,B", action="append", default=[], help=varied)
    add("--html", metavar="FILE", type=Path, help="write a page with the learning curves")
    add("--json", action="store_true", help="print the results as JSON")

    add = parser.add_argument_group("training").add_argument
    add("--clients", metavar="N", type=int, help="default: 10")
    add("--rounds", metavar="N", type=int, help="default: 200")
    add("--searches", metavar="N", type=int, help="by a client in a round (default: 5)")
    readers = ("perfect", "navigational", "informational")
    add("--clicks", choices=readers, help="the cascade model (default: navigational)")
    add("--ranker", choices=("linear", "neural"), help="default: linear")
    add("--hidden", metavar="N", type=int, help="units of the neural ranker (default: 16)")
    add("--rate", metavar="X", type=float, help="of learning (default: 0.03)")
    add("--method", choices=("fpdgd", "foltr-es"), help="default: fpdgd")
    add("--es-rate", metavar="X", type=float, help="FOLtR-ES's, for Adam (default: 0.03)")
    add("--es-sigma", metavar="X", type=float, help="size of its perturbations (default: 0.3)")
    add("--es-truth", metavar="P", type=float, help="chance of a true report (default: 1)")

    add = parser.add_argument_group("noise").add_argument
    add("--epsilon", metavar="X", type=float, help="for each round (default: 0, no noise)")
    add("--clip", metavar="X", type=float, help="with noise, an update's L1 norm (default: 0.1)")
    add("--noise", choices=("shared", "local"), help="local: each client adds all of it")

    add = parser.add_argument_group("clients that differ").add_argument
    add("--split", choices=("iid", "preferences", "labels", "clicks", "quantity"))
    add("--labels", metavar="N", type=int, help="grades at each client, 1 or 2 (default: 1)")
    add("--fedprox", metavar="MU", type=float, help="pull clients towards the shared model")
    add("--fedper", action="store_true", default=None, help="keep the last layer at each client")
    add("--share", metavar="SHARE", type=float, help="of training queries, given to every client")

    add = parser.add_argument_group("poisoning and forgetting").add_argument
    add("--poisoned", metavar="N", type=int, help="clients that attack (default: 0)")
    add("--attack", choices=("clicks", "lie", "fang", "fang-full", "negate"))
    add("--aggregation", choices=("mean", "krum", "multi-krum", "trimmed-mean", "median"))
    add("--tolerate", metavar="N", type=int, help="for a robust rule (default: --poisoned, or 1)")
    forget = "then forget the poisoned clients, or the first, and retrain to compare"
    add("--forget", action="store_true", default=None, help=forget)
