"""Logical tables: what each node holds, and how their rows are gathered. No SQL is parsed.

Start at `scan_client.py`, which asks for rows, and `scan_server.py`, which gives them.
"""
