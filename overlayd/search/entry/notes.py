"""Sentences for the reader, on why an answer may not be exact."""

from overlayd.wire.rounds import Counts


def doubts_of(totals: Counts) -> list[str]:
    """Each makes the answer approximate. Only pods with a document in the view are counted."""
    notes = []
    if pods := totals.outdated:
        notes.append(
            f"{_pods(pods)} that you may read {'was' if pods == 1 else 'were'} indexed with an "
            "earlier analyser, so some hits may be missing or wrong until indexed again."
        )
    if pods := totals.unsure:
        notes.append(
            f"{_pods(pods)} that you may read could not tell all that this query asks. Word order, "
            "prefixes, types, dates and links are known only where the owner has chosen the "
            "summary full."
        )
    return notes


def _pods(count: int) -> str:
    return "1 pod" if count == 1 else f"{count:,} pods"
