"""Configuration, and the wiring of one daemon's parts.

Start at `parts.py`, which makes the parts, and then `node.py`, which runs them.
"""
