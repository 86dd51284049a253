"""Talking to Solid servers: HTTP, sign-in and access rules.

Start at `http/client.py` to read a pod, `identity/verify.py` to learn who is asking, and
`access/rulebook.py` to learn who may read. The modules here do the groundwork: URLs, RDF, and how
Community Solid Server lays out its files.
"""
