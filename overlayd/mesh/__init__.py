"""Membership, links between nodes, discovery and the neighbour graph."""
