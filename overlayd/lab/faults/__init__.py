"""`overlayd lab faults`: checking answers under seeded schedules of faults."""
