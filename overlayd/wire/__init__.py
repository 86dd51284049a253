"""Messages and their encoding. Pure: no I/O."""
