"""Simulated readers and nodes, on the learning code that the daemon runs.

Start at `federation.py`.
"""
