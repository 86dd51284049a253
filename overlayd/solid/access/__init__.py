"""Access rules, WAC and ACP: reading who may read, and writing our own."""
