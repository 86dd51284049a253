"""Access rules, WAC and ACP: reading who may read, and writing our own.

Start at `Rulebook` in `rulebook.py`, which applies `wac.py` and `acp.py`. Writing starts at
`restrict.py`.
"""
