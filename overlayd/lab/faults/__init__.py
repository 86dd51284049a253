"""`overlayd lab faults`: checking answers under seeded schedules of faults.

Start at `experiment.py`.
"""
