"""Random studies and their comparison with stock PyPSA, for the tests and the benchmarks alike."""
