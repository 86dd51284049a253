"""Solid-OIDC and DPoP: signing in, and checking who is asking.

Start at `Verifier` in `verify.py` for a reader's token, and at `Session` in `signin.py` for our
own.
"""
