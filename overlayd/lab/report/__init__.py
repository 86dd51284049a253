"""Self-contained HTML reports, with their plots.

Start at `page.py`.
"""
