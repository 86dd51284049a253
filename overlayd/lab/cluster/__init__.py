"""A local cluster of real daemons, as `overlayd cluster` and the demo run it.

Start at `local.py`.
"""
