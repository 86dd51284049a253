"""What experiments run on: corpora, scenarios, and the oracle that gives the right answer.

Start at `scenario.py`.
"""
