"""Exact, private search across Solid pods, with no central index."""

__version__ = "0.1.0"
