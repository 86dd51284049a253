"""The back end of real processes: a daemon for each node, on loopback.

Start at `network.py`.
"""
