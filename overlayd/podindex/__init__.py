"""Pod indexes: their format, and building, reading and watching them.

Start at `format.py`. `indexer/` writes an index, and `reader.py` reads it for queries.
"""
