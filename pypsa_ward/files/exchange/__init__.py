"""The formats in which operators exchange grids. pypowsybl converts them, and we account for the rest."""
