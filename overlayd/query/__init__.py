"""What a query means: its syntax, and the tree that it is parsed into. Pure: no I/O."""
