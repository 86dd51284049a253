"""A small Solid server and test issuer for demos and tests. It listens on loopback only.

Start at `host.py`.
"""
