"""From the user's arguments to a prepared problem, and from its answer back to the tables."""
