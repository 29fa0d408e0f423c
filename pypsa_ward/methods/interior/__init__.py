"""An interior-point method for long horizons that storage, capacities or a few budgets hold together.

A simplex method needs pivots in proportion to the horizon, and each costs more as the horizon grows. Here
a step costs one small dense factorisation per period and one banded one, so time grows with the horizon
and no faster. It also takes a few days of thousands of units, each of which costs a simplex method pivots.
docs/method.md has the algebra.
"""

from pypsa_ward.methods.interior.path import follow_path
from pypsa_ward.methods.interior.structure import Structure, find_structure

__all__ = ["Structure", "find_structure", "follow_path"]
