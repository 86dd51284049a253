"""The entry node's side of a search. Start at `coordinator`."""
