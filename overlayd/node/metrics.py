"""What `/healthz` and `/metrics` say of a node. No label names a reader, word, pod or member."""

from contextlib import suppress
from functools import partial

from overlayd import __version__
from overlayd.api.metrics import TOKEN_FILE, Histogram, Metric, Metrics, Monitor
from overlayd.errors import OverlaydError
from overlayd.node.parts import Parts
from overlayd.search.entry.metrics import BOUNDS

_counter, _gauge = partial(Metric, "counter"), partial(Metric, "gauge")


def open_monitor(node: Parts) -> Monitor:
    sources = partial(_trouble, node), partial(_public, node), partial(_private, node)
    monitor = Monitor(node.folder / TOKEN_FILE, node.rates, *sources)
    monitor.make_token()
    return monitor


def _trouble(node: Parts) -> str | None:
    """Why this node can give no complete answer. Other members' troubles are not its own."""
    if node.mesh.revoked:
        return "revoked"
    expires = node.mesh.registrar and node.mesh.registrar.certificate_expires
    if expires and expires < node.env.now():
        return "certificate expired"
    if node.sign_in.refused:
        return "credentials refused"
    return None if node.catalog.loaded else "loading"


def _public(node: Parts) -> Metrics:
    """Nothing here depends on any document, or on who searched for what."""
    members = node.mesh.statistics().members
    reachable = sum(member.reachable for member in members)
    states = {"reachable": reachable, "unreachable": len(members) - reachable}
    searches = node.engine.entry.outcomes.counts
    return [
        _gauge("build_info", "The release that is running.", {__version__: 1}, "version"),
        _gauge("healthy", "1 while /healthz says ok.", _trouble(node) is None),
        _gauge("members", "Members in the roster, with this node.", states, "state"),
        _counter("searches", "Searches that entered the network here.", searches, "outcome"),
    ]


async def _private(node: Parts) -> Metrics:
    entry, mesh, solid = node.engine.entry, node.mesh.statistics(), node.client.statistics()
    table, proofs = entry.table.statistics(), node.engine.gate.verifier.statistics()
    times, tally = entry.outcomes, entry.tally
    frames = {"sent": mesh.frames_sent, "received": mesh.frames_received}
    traffic = {"sent": mesh.bytes_sent, "received": mesh.bytes_received}
    verdicts = {"accepted": proofs.accepted, "refused": proofs.refused}
    caches = {
        "catalog": node.catalog.shelf_bytes,
        "indexes": node.indexes.cached_bytes,
        "filters": table.bytes,
    }
    metrics: list[Metric | Histogram] = [
        Histogram("search_seconds", "Time to an answer.", BOUNDS, [*times.buckets], times.seconds),
        _gauge("searches_running", "Searches in progress that entered here.", tally.running),
        _counter("search_messages", "Their messages, on all nodes.", tally.messages),
        _counter("search_pod_requests", "Their pod requests, on all nodes.", tally.pod_requests),
        _counter(
            "rate_limited", "HTTP requests over http.requests_per_second.", node.rates.refused
        ),
        _counter("proofs", "Readers' and owners' proofs checked.", verdicts, "verdict"),
        _gauge("links", "Open links to members.", mesh.open_links),
        _gauge("neighbours", "Links that are part of the graph.", len(mesh.neighbours)),
        _counter("link_frames", "Frames on links.", frames, "direction"),
        _counter("link_bytes", "Bytes on links.", traffic, "direction"),
        _gauge("roster_version", "The newest roster that this node has.", mesh.roster_version),
        _gauge("leases_given", "Leases on this node's filters.", len(node.engine.leases)),
        _gauge("leases_held", "Rows of the filter table, some of them expired.", table.rows),
        _gauge("cache_bytes", "Memory that each cache accounts for.", caches, "cache"),
        _counter("solid_requests", "This node's requests to its Solid server.", solid.requests),
        _counter("solid_failures", "Those that failed, after any retries.", solid.failures),
        _gauge("solid_waiting", "Those that wait for their turn.", solid.waiting),
        _gauge("credentials_refused", "1 while the node cannot sign in.", node.sign_in.refused),
        _gauge("reload_ok", "0 if the last reload was rejected.", node.reload_ok),
    ]
    if mesh.certificate_expires:
        about = "When this node's certificate for links expires."
        metrics.append(
            _gauge("certificate_expiry_timestamp_seconds", about, mesh.certificate_expires)
        )
    if node.operator:
        indexer = node.operator.statistics()
        metrics += [
            _counter("indexer_updates", "Pod indexes that this node rewrote.", indexer.indexed),
            _gauge("indexer_waiting", "Pods queued or being indexed.", indexer.waiting),
            _gauge("indexer_failing", "Pods whose last indexing failed.", indexer.failing),
            _gauge("indexer_watching", "0 if only sweeps find changes.", indexer.watching),
        ]
    with suppress(OverlaydError):  # The other metrics matter most when the catalog's disk fails.
        totals = await node.catalog.totals(node.mesh.roster.analyzer)
        age = 0.0 if totals.oldest is None else max(0.0, node.env.now() - totals.oldest)
        metrics += [
            _gauge("pods", "Pods in the catalog.", totals.pods),
            _gauge("pods_left_out", "Pods left out as old or failing.", totals.left_out),
            _gauge("documents", "Documents in the catalog.", totals.documents),
            _gauge("index_age_seconds", "Since the stalest index was checked.", age),
        ]
    return metrics
