"""Models and options beyond BM25, each a plug-in of the search. `plugin` installs them."""
