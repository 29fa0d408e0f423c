"""`ward_reduce` and the accessor of the network that it returns, `expand`, plans and the summary."""
