"""Enough of DRDA for Derby's JDBC client to run queries. protocols/drda.md has the subset.

Start at `listener.py`.
"""
