"""Statements: parsed by sqlglot, planned as scans of tables, and run by SQLite.

Start at `executor.py`.
"""
