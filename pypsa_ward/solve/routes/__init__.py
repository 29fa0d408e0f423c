"""The routes of a solve: as a prepared problem, by our methods on PyPSA's whole model, or by stock PyPSA."""
