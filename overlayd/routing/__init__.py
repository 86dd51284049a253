"""Strategies that choose whom to ask, and the leased filters that guide them."""
