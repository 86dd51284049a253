"""Where an indexer finds a pod's documents and rules: the data folder, or HTTP.

Start at `source.py`, the interface that both sources have.
"""
