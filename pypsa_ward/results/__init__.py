"""Back on the full grid: the results, and the check of them."""
