"""The one-liner: `ward_reduce` and `expand`, with plans and the summary."""
