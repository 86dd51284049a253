"""Each pod's summary, kept apart by reader."""
