import socket

import pytest

from overlayd import Unavailable
from overlayd.node import setup


def test_a_port_that_was_given_out_can_be_served_on_but_is_not_given_again(monkeypatch):
    [port] = setup.free_ports(1)
    monkeypatch.setattr(setup, "_PORTS", range(port, port + 1))
    with pytest.raises(Unavailable):
        setup.free_ports(1)
    socket.create_server(("127.0.0.1", port)).close()
