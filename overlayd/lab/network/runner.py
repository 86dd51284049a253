"""Running an experiment on the back end that was asked for."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

from overlayd.lab.network.backend import Backend, Network, Setup

T = TypeVar("T")


def run(backend: Backend, setup: Setup, experiment: Callable[[Network], Awaitable[T]]) -> T:
    """Start a network, run the experiment once every node is searchable, and stop it all."""
    try:
        if backend == "sim":
            from overlayd.lab.network.sim.network import simulate

            return simulate(setup, experiment)
        from overlayd.lab.network.real.network import run_daemons

        return run_daemons(setup, experiment)
    except BaseExceptionGroup as group:
        error: BaseException = group
        while isinstance(error, BaseExceptionGroup) and len(error.exceptions) == 1:
            error = error.exceptions[0]
    raise error
