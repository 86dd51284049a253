"""The networks that experiments drive: simulated or real, behind one interface."""
