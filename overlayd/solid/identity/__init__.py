"""Solid-OIDC and DPoP: signing in, and checking who is asking."""
