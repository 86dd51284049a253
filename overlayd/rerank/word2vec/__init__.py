"""Word2Vec models: one for each reader, trained from server to server and kept in parts."""
