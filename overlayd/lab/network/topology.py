"""Fixed shapes for a lab network."""

from collections.abc import Sequence

from overlayd.errors import BadInput

TOPOLOGIES = ("auto", "ring", "line", "star")


def neighbours(topology: str, names: Sequence[str], at: int) -> list[str] | None:
    """The neighbours of `names[at]`, or None if the node is to choose its own."""
    count = len(names)
    if topology == "auto":
        return None
    if topology == "star":
        places = {0} if at else set(range(count))
    elif topology == "line":
        places = {at - 1, at + 1} & set(range(count))
    elif topology == "ring":
        places = {(at - 1) % count, (at + 1) % count}
    else:
        raise BadInput(f"Unknown topology {topology!r}. Choose from: {', '.join(TOPOLOGIES)}.")
    return [names[place] for place in sorted(places - {at})]
