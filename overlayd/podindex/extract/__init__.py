"""Text from documents, whatever their format and encoding.

Start at `formats.py`.
"""
