"""Keeping a pod's index true to the pod, for its owner or for the operator.

Start at `update.py`. `owner.py` and `operator.py` decide when it runs.
"""
