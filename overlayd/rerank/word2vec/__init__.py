"""Word2Vec models: one for each reader, trained from server to server and kept in parts."""

OPERATION = "word2vec"  # On mesh links.
FOLDER = "word2vec"  # In a node's folder.
