"""HTTP to Solid servers, and to addresses that strangers chose.

Start at `SolidClient` in `client.py`. An address that came from a stranger goes through `fetch.py`
instead. Both send their requests with `transport.py`.
"""
