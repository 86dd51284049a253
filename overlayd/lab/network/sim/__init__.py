"""The simulated back end: production nodes on virtual time, exactly repeatable from a seed.

Start at `network.py`.
"""
