"""Membership, links between nodes, discovery and the neighbour graph.

Start at `Mesh` in `mesh.py`, which joins the parts: `membership/` says who belongs, `discovery/`
where they are, and `transport/` carries calls to them. `protocols/mesh.md` defines the wire format.
"""
