"""`overlayd lab routes`: comparing routing strategies.

Start at `experiment.py`.
"""
