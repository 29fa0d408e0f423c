"""`optimize`: the choice of route, and the loops that solve and check."""
