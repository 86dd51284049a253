"""Talking to Solid servers: HTTP, sign-in and access rules."""
