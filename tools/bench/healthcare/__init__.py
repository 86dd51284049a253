"""The healthcare scenario at full size: real daemons, signed-in readers and real index files."""
