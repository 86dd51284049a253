"""Who belongs to the network: the founder's authority, the roster, and joining."""
