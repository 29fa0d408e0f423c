"""Steps 2 to 5 of Colonetti and Finardi (PSCC 2024): which buses go, and the exact equivalent left."""

from pypsa_ward.elimination.engine import Skeleton
from pypsa_ward.elimination.equivalent import Equivalent, build_equivalent
from pypsa_ward.elimination.flat import flatten
from pypsa_ward.elimination.rules import ALL_STEPS, LoadChain, Meshed, NoInjection, Radial, Rule
from pypsa_ward.elimination.shape import choose_skeleton

__all__ = [
    "ALL_STEPS",
    "Equivalent",
    "LoadChain",
    "Meshed",
    "NoInjection",
    "Radial",
    "Rule",
    "Skeleton",
    "build_equivalent",
    "choose_skeleton",
    "flatten",
]
