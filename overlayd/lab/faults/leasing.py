"""Faults that bear on leases alone. They reach inside a node, so only a simulation has them."""

from collections.abc import Iterator
from contextlib import contextmanager

import trio

from overlayd.lab.faults.schedule import Fault
from overlayd.lab.network.backend import Network
from overlayd.lab.network.sim.network import Simulation
from overlayd.search.gate import Trust


@contextmanager
def suffering(network: Network, fault: Fault) -> Iterator[None]:
    """The fault lasts as long as the block, except that a revocation is for good."""
    assert isinstance(network, Simulation)
    node = network.nodes[fault.nodes[0]]
    if fault.kind == "lost-notices":
        node.mishap.lost = True
        yield
        node.mishap.lost = False
    elif fault.kind == "late-notices":
        node.mishap.held = held = trio.Event()
        yield
        node.mishap.held = None
        held.set()
    elif fault.kind == "overflow":
        leases = node.engine.leases
        limit, leases.limit = leases.limit, 1
        yield
        leases.limit = limit
    elif fault.kind == "distrust":
        trust = node.engine.gate.trust
        node.retrust(Trust(entry_nodes=()))
        yield
        node.retrust(trust)
    else:
        network.revoke(fault.nodes[0])
        yield
