"""Typed clients for a node's socket."""
