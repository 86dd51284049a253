"""Sorting and cutting rows that need no more than that, several times faster than SQLite can."""

from collections.abc import Sequence
from operator import itemgetter

from overlayd.espresso.results import Value
from overlayd.espresso.tables.messages import Rows, Sort


def arrange(
    rows: Rows, order: Sequence[Sort], start: int, end: int | None, outputs: Sequence[str]
) -> tuple[list[Value], ...]:
    if rows.are_in(order):
        whole = not start and end is None
        return tuple(rows.columns[n] if whole else rows.columns[n][start:end] for n in outputs)
    places = list(range(rows.count))
    # Each pass is stable. Python orders text by code point, as SQLite does by its UTF-8.
    for sort in reversed(order):
        column, nulls = rows.columns[sort.column], []
        if None in column:
            nulls = [at for at in places if column[at] is None]
            places = [at for at in places if column[at] is not None]
        places.sort(key=column.__getitem__, reverse=sort.descending)  # type: ignore[arg-type]
        places = nulls + places if sort.nulls_first else places + nulls
    places = places[start:end]
    if len(places) < 2:
        return tuple([rows.columns[name][at] for at in places] for name in outputs)
    take = itemgetter(*places)
    return tuple(list(take(rows.columns[name])) for name in outputs)
