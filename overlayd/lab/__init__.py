"""Local clusters, the embedded pod host, corpora, simulation and reports.

Start at `network/backend.py` for experiments, or `cluster/local.py` for clusters.
"""
