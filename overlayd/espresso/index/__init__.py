"""ESPRESSO's pod indexes, read where they lie and never written.

Start at `source.py`.
"""
