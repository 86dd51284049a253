"""Links between members: mutual TLS, dialling, and calls in both directions.

Start at `Link` in `link.py`. To make one, `dialler.py` connects through `tls.py`, `handshake.py`
checks the other end, and `links.py` keeps the result.
"""
