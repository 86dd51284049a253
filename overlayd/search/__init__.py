"""The three rounds of a query, and the merging of their results."""
