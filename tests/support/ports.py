"""Keeping a stopped node's ports from the tests that run beside this one."""

from overlayd.mesh import addresses
from overlayd.node import setup


def keep_ports(config):
    """`free_ports` keeps a port for a minute only, and this node may have run for longer."""
    for address in filter(None, (config.network.listen, config.http.listen)):
        setup._reserve(addresses.split(address)[1])
