"""The ways in to a node: its socket and its HTTP API.

Start at `http.py` or `socket.py`.
"""
