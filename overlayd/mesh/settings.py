"""Where a node listens, whom it links to, and how long it waits. Times are in seconds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MeshSettings:
    """What an operator or a simulation may choose about a node's links."""

    # HOST:PORT. Links use the TCP port and the DHT the UDP port.
    listen: str
    # Where others reach this node, if not at `listen`.
    advertise: str | None = None
    # This node's public HTTP URL.
    http: str | None = None
    # If given, link to exactly these members.
    neighbours: tuple[str, ...] = ()

    # Silence before a neighbour's idle link is pinged.
    heartbeat: float = 4.0
    # The same for any other link, of which a node may have a thousand. Shorter than any NAT's
    # memory of a TCP connection, and longer than the time between confirmations of leases.
    spare_heartbeat: float = 30.0
    # Silence before a link with calls outstanding is pinged, and the gap between pings.
    ping_interval: float = 0.3
    # Silence that fails calls and makes their peer a suspect: several lost packets' worth.
    busy_silence: float = 2.0
    # The same for a link or dial on which nobody waits, where patience costs nothing.
    idle_silence: float = 5.0
    # A link that is no neighbour's closes after this long without a call.
    idle_close: float = 300.0
    # Failed dials back off between these. The upper one bounds how long a partition lingers.
    retry_min: float = 0.2
    retry_max: float = 3.0
    # The first wait before a suspect is dialled again.
    probe_interval: float = 1.0
    # Changes of neighbours within this time share one new record.
    debounce: float = 0.1
    # Records that arrive within this time are passed on in one frame.
    batch: float = 0.03
    # Far above any clock skew. A record is issued again when half of this has passed.
    record_lifetime: float = 86400.0
    # With a fifth of its peers dead, a lookup is ten times faster than at kademlia's 5 s.
    dht_timeout: float = 0.5
    # Enough for the `direct` route across 2,000 members.
    max_links: int = 2048

    @property
    def address(self) -> str:
        return self.advertise or self.listen
