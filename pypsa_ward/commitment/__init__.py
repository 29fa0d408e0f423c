"""The optimisation: PyPSA's rows for the components, ours for the network, and the solve-and-check loop."""
