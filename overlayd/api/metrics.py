"""`/metrics` and `/healthz`."""

import hmac
import secrets
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from overlayd.api.rates import Rates, caller_at
from overlayd.errors import Overloaded
from overlayd.files import write_atomically

if TYPE_CHECKING:
    from prometheus_client import Metric as PrometheusMetric

TOKEN_FILE = "metrics-token"
# A file that has been emptied or cut short must not become a password that can be guessed.
MIN_TOKEN_BYTES, MAX_TOKEN_BYTES = 16, 1024
_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
_FORMAT = "text/plain; version=0.0.4; charset=utf-8"


@dataclass(frozen=True, slots=True)
class Metric:
    """One number or, with `label`, a number for each of a fixed set of that label's values."""

    kind: Literal["counter", "gauge"]
    name: str
    about: str
    value: float | Mapping[str, float]
    label: str = ""


@dataclass(frozen=True, slots=True)
class Histogram:
    """`counts` has one more place than `bounds`, for what exceeds them all."""

    name: str
    about: str
    bounds: Sequence[float]
    counts: Sequence[int]
    total: float


Metrics = Sequence[Metric | Histogram]


@dataclass(frozen=True, slots=True)
class Monitor:
    """Only the token's holder gets the private metrics, which move with private documents.

    The caller's address cannot stand in for the token: a reverse proxy calls from loopback, and
    need add no header that says so.
    """

    token_file: Path
    rates: Rates
    trouble: Callable[[], str | None]
    public: Callable[[], Metrics]
    private: Callable[[], Awaitable[Metrics]]

    def routes(self) -> list[Route]:
        return [Route("/healthz", self._health), Route("/metrics", self._metrics)]

    def make_token(self) -> None:
        with suppress(OSError):  # A full disk must not keep a node from answering.
            if not self.token_file.exists():
                write_atomically(self.token_file, secrets.token_urlsafe(32).encode() + b"\n")

    async def _health(self, request: Request) -> Response:
        trouble = self.trouble()
        return _text(503, trouble) if trouble else _text(200, "ok")

    async def _metrics(self, request: Request) -> Response:
        try:
            self.rates.charge(caller_at(request.client.host) if request.client else "")
        except Overloaded as error:
            # Strangers behind the same proxy must not be able to blind the operator.
            if not self._has_token(request):
                return _text(429, str(error), {"Retry-After": "1"})
        if "authorization" not in request.headers:
            return Response(_render(self.public(), process=False), 200, _HEADERS, _FORMAT)
        if not self._has_token(request):
            fix = f"Send `Authorization: Bearer TOKEN`, with the token in the node's {TOKEN_FILE}."
            return _text(401, fix, {"WWW-Authenticate": "Bearer"})
        metrics = [*self.public(), *await self.private()]
        return Response(_render(metrics, process=True), 200, _HEADERS, _FORMAT)

    def _has_token(self, request: Request) -> bool:
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            return False
        try:
            with self.token_file.open("rb") as file:
                token = file.read(MAX_TOKEN_BYTES).removeprefix(b"\xef\xbb\xbf").strip()
        except OSError:
            return False
        return len(token) >= MIN_TOKEN_BYTES and hmac.compare_digest(token, given.strip().encode())


def _text(status: int, line: str, headers: Mapping[str, str] | None = None) -> Response:
    return PlainTextResponse(line + "\n", status, {**_HEADERS, **(headers or {})})


def _render(metrics: Metrics, *, process: bool) -> bytes:
    # Imported here so that a node which nobody scrapes does not pay for it.
    from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
    from prometheus_client.registry import Collector

    class Snapshot(Collector):
        def collect(self) -> Iterator["PrometheusMetric"]:
            return map(_family, metrics)

    registry = CollectorRegistry()
    registry.register(Snapshot())
    if process:
        ProcessCollector(registry=registry)
    return generate_latest(registry)


def _family(metric: Metric | Histogram) -> "PrometheusMetric":
    from prometheus_client import core

    name = f"overlayd_{metric.name}"
    if isinstance(metric, Histogram):
        edges = [*map(str, metric.bounds), "+Inf"]
        buckets = [(edge, sum(metric.counts[: at + 1])) for at, edge in enumerate(edges)]
        return core.HistogramMetricFamily(name, metric.about, buckets, metric.total)
    kind = core.CounterMetricFamily if metric.kind == "counter" else core.GaugeMetricFamily
    if not isinstance(metric.value, Mapping):
        return kind(name, metric.about, metric.value)
    family = kind(name, metric.about, labels=[metric.label])
    for label, value in metric.value.items():
        family.add_metric([label], value)
    return family
