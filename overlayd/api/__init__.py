"""The ways in to a node: its socket and its HTTP API."""
