"""Searching the network: the rounds of a query, and the pieces that they are built from.

`engine` puts a node's parts together. `compiler` turns a request into a query and its pieces.
`entry/` is the side of the node that the reader asked, and `leaf/` that of each node that answers.
"""
