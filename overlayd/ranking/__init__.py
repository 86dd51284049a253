"""Analysers and scoring. Pure: no I/O."""
