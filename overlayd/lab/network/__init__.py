"""The networks that experiments drive: simulated or real, behind one interface.

Start at `backend.py`, the interface. `runner.py` starts either kind.
"""
