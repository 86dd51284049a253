"""The arguments of `overlayd learn`."""

from typing import TYPE_CHECKING

from overlayd.cli.parser import Parser, command

if TYPE_CHECKING:
    from overlayd.cli.parser import Commands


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
