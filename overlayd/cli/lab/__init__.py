"""The commands of `overlayd lab`, one module for each experiment. Start at `arguments.py`."""
