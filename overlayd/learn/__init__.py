"""Learning to rank from clicks, which stay on their node. Loaded only if it is turned on."""
