"""Learning to rank from clicks, which stay on their node. Loaded only if it is turned on.

Start at `learner.py`, which puts the parts together.
"""
