"""Constraint generation: a solver gets the network constraints only once a solution violates them."""
