"""The answer to a search, as users see it. Light on imports: the command line loads it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, overload

from overlayd.wire.columns import unpack


@dataclass(frozen=True, slots=True)
class Hit:
    url: str
    score: float
    frequency: int
    """The query terms' counts in the document, summed."""
    node: str
    title: str
    type: str | None = None
    """The media type. This and `modified` are known only for pods whose summary is `full`."""
    modified: str | None = None
    """When it was last changed, in UTC, as `2026-01-31T09:30:00Z`."""


@dataclass(frozen=True)
class Hits(Sequence[Hit]):
    """Hits, best first. Kept as columns, which is several times faster for large answers."""

    url: list[str] = field(default_factory=list)
    score: list[float] = field(default_factory=list)
    frequency: list[int] = field(default_factory=list)
    node: list[str] = field(default_factory=list)
    title: list[str] = field(default_factory=list)
    type: list[str | None] = field(default_factory=list)
    modified: list[str | None] = field(default_factory=list)

    def __post_init__(self) -> None:
        for column in (self.type, self.modified):  # An older node sends neither.
            column += [None] * (len(self.url) - len(column))

    def __len__(self) -> int:
        return len(self.url)

    def __iter__(self) -> Iterator[Hit]:
        return map(Hit, *self.columns().values())

    @overload
    def __getitem__(self, at: int) -> Hit: ...
    @overload
    def __getitem__(self, at: slice) -> "Hits": ...
    def __getitem__(self, at: int | slice) -> "Hit | Hits":
        parts: list[Any] = [column[at] for column in self.columns().values()]
        return Hits(*parts) if isinstance(at, slice) else Hit(*parts)

    def columns(self) -> dict[str, list[Any]]:
        return dict(vars(self))

    def rows(self) -> list[dict[str, Any]]:
        return [
            {"url": u, "score": s, "frequency": f, "node": n, "title": t, "type": k, "modified": m}
            for u, s, f, n, t, k, m in zip(*self.columns().values(), strict=True)
        ]


@dataclass(frozen=True, slots=True)
class Failure:
    node: str
    reason: str


@dataclass(frozen=True, slots=True)
class Nodes:
    """Every member of the network is in exactly one of these."""

    answered: list[str]
    skipped: list[str]
    failed: list[Failure]


@dataclass(frozen=True, slots=True)
class Cost:
    """Counted across all nodes. A request and its reply are two messages."""

    messages: int
    bytes: int
    pod_requests: int
    ms: float


@dataclass(frozen=True, slots=True)
class Hop:
    """One request from a node to another, and its reply."""

    round: int
    step: str
    sender: str
    node: str
    outcome: str
    """"answered", "relayed", "duplicate", or why there was no reply."""
    bytes: int
    ms: float


@dataclass(frozen=True, slots=True)
class Visit:
    """Why a node was asked or skipped, and what it did."""

    node: str
    why: str
    matches: int
    pod_requests: int


@dataclass(frozen=True, slots=True)
class Explanation:
    entry: str
    route: str
    terms: list[str]
    visits: list[Visit]
    hops: list[Hop]


@dataclass(frozen=True, slots=True)
class Answer:
    hits: Hits
    total: int
    """All matches that the reader may read, returned or not."""
    complete: bool
    nodes: Nodes
    cost: Cost
    explain: Explanation | None = None
    approximate: bool = False
    """The answer may differ from the exact one. `notes` says why."""
    ticket: str | None = None
    """Given if the search had `consent`. A click on one of the hits quotes it."""
    ignored: list[str] = field(default_factory=list)
    """The request's fields that the node does not know, and so did not act on."""
    notes: list[str] = field(default_factory=list)
    """Sentences for the reader."""
    facets: dict[str, dict[str, int]] | None = None
    """If they were asked for: all matches, counted by `type`, `year` and `server`."""
    note_codes: list[str] = field(default_factory=list)
    """What each of `notes` is about, for programs. Empty if the node is too old to say."""
    too_old: list[str] = field(default_factory=list)
    """The failed nodes that need an upgrade for this query."""

    def to_dict(self, *, columns: bool = False) -> dict[str, Any]:
        """The documented JSON shape. With `columns`, `hits` is a map of equally long arrays."""
        fields: dict[str, Any] = {
            "hits": self.hits.columns() if columns else self.hits.rows(),
            "total": self.total,
            "complete": self.complete,
            # asdict would copy each name through deepcopy.
            "nodes": {
                "answered": list(self.nodes.answered),
                "skipped": list(self.nodes.skipped),
                "failed": list(map(asdict, self.nodes.failed)),
            },
            "cost": asdict(self.cost),
            "ignored": list(self.ignored),
            "notes": list(self.notes),
        }
        if self.approximate:
            fields["approximate"] = True
        if self.note_codes:
            fields["note_codes"] = list(self.note_codes)
        if self.too_old:
            fields["too_old"] = list(self.too_old)
        if self.ticket:
            fields["ticket"] = self.ticket
        if self.facets is not None:
            fields["facets"] = self.facets
        if self.explain:
            fields["explain"] = asdict(self.explain)
        return fields

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> "Answer":
        """The reverse of `to_dict`. Fields that a later release adds are passed over."""
        hits, nodes, explain = fields["hits"], fields["nodes"], fields.get("explain")
        if isinstance(hits, list):
            hits = {name: [hit.get(name) for hit in hits] for name in Hits.__dataclass_fields__}
        return cls(
            hits=Hits(**{name: unpack(hits.get(name, [])) for name in Hits.__dataclass_fields__}),
            total=fields["total"],
            complete=fields["complete"],
            nodes=_known(Nodes, nodes, failed=Failure),
            cost=_known(Cost, fields["cost"]),
            explain=explain and _known(Explanation, explain, visits=Visit, hops=Hop),
            approximate=fields.get("approximate", False),
            ticket=fields.get("ticket"),
            ignored=fields.get("ignored", []),
            notes=fields.get("notes", []),
            facets=fields.get("facets"),
            note_codes=fields.get("note_codes", []),
            too_old=fields.get("too_old", []),
        )


def _known(kind: Any, fields: Mapping[str, Any], **lists: type) -> Any:
    values = {name: fields[name] for name in kind.__dataclass_fields__}
    for name, item_kind in lists.items():
        values[name] = [_known(item_kind, item) for item in values[name]]
    return kind(**values)
