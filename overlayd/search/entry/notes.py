"""Sentences for the reader, on why an answer may not be exact."""

from overlayd.wire.rounds import Counts


def doubts_of(totals: Counts) -> dict[str, str]:
    """By code. Each makes the answer approximate, and counts only pods that are in the view."""
    notes = {}
    if pods := totals.outdated:
        notes["earlier_analyzer"] = (
            f"{_pods(pods)} that you may read {'was' if pods == 1 else 'were'} indexed with an "
            "earlier analyser, so some hits may be missing or wrong until indexed again."
        )
    if pods := totals.unsure:
        notes["needs_full"] = (
            f"{_pods(pods)} that you may read could not tell all that this query asks. Word order, "
            "prefixes, types, dates and links are known only where the owner has chosen the "
            "summary full."
        )
    return notes


def _pods(count: int) -> str:
    return "1 pod" if count == 1 else f"{count:,} pods"
