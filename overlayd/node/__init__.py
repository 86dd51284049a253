"""Configuration, and the wiring of one daemon's parts."""
