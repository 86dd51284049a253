"""Where the members are and who is linked to whom: the DHT, gossip and the graph."""
