"""Facets: all of a query's matches, counted by media type, year and server."""

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from overlayd.catalog.matches import Matches
from overlayd.errors import Malformed
from overlayd.wire.rounds import MAX_FACET_VALUES, Counts, FacetCounts

# For a match whose pod does not say, and for the values past the limit.
UNKNOWN, OTHER = "unknown", "other"


def count_facets(matches: Matches, *, typed: bool) -> FacetCounts:
    """On each node. Pods are not `typed`."""
    types, type_of = matches.types()
    by_type = zip(types, np.bincount(type_of, minlength=len(types)).tolist(), strict=True)
    dates = matches.dates
    years = dates[dates > 0].astype("datetime64[s]").astype("datetime64[Y]").astype(np.int64)
    found, counts = np.unique(years + 1970, return_counts=True)
    by_year = [*zip(map(str, found.tolist()), counts.tolist(), strict=True)]
    by_year.append(("", len(dates) - len(years)))
    return FacetCounts(_limited(by_type if typed else ()), _limited(by_year))


def check_facets(counts: Counts) -> None:
    own = counts.facets
    if own is None or max(sum(own.year.values()), sum(own.type.values())) > counts.matches:
        raise Malformed("its facets do not fit its counts")


def sum_facets(counts: Mapping[str, Counts]) -> dict[str, dict[str, int]]:
    """At the entry node. Years come newest first, and the others commonest first."""
    types, years = Counter[str](), Counter[str]()
    for own in filter(None, (part.facets for part in counts.values())):
        types.update(own.type)
        years.update(own.year)
    servers = Counter({node: part.matches for node, part in counts.items() if part.matches})
    newest = sorted(years.items(), key=lambda item: (item[0].isdigit(), item[0]), reverse=True)
    return {
        "type": dict(_commonest(types)),
        "year": dict(newest),
        "server": dict(_commonest(servers)),
    }


def _limited(counts: Iterable[tuple[str, int]]) -> dict[str, int]:
    named: Counter[str] = Counter()
    for value, count in counts:
        named[value or UNKNOWN] += count
    ordered = _commonest(+named)
    kept = Counter(dict(ordered[:MAX_FACET_VALUES]))
    kept[OTHER] += sum(count for _, count in ordered[MAX_FACET_VALUES:])
    return dict(+kept)


def _commonest(counts: Mapping[str, int]) -> list[tuple[str, int]]:
    return sorted(counts.items(), key=lambda item: (-item[1], item[0]))
