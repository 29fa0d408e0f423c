"""The rows of the problem: PyPSA's components, the network, and what tightens the units."""
