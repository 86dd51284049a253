"""Ranking quality: the models and source selection, measured on a test collection.

Start at `experiment.py`.
"""
