"""Where an indexer finds a pod's documents and rules: the data folder, or HTTP."""
