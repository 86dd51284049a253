"""Logical tables: what each node holds, and how their rows are gathered. No SQL is parsed."""
