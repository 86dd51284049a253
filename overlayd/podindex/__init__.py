"""Pod indexes: their format, and building, reading and watching them."""
