"""Where the members are and who is linked to whom: the DHT, gossip and the graph.

Start at `PeerTable` in `peers.py`. `gossip.py` and `dht.py` supply what it holds, `neighbours.py`
chooses links from it, and `graph.py` makes trees of those links.
"""
