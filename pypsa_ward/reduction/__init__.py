"""Steps 2 to 5 of Colonetti and Finardi (PSCC 2024): which buses go, and the exact equivalent left."""

from pypsa_ward.reduction.engine import Skeleton
from pypsa_ward.reduction.equivalent import Equivalent, build_equivalent
from pypsa_ward.reduction.flat import flatten
from pypsa_ward.reduction.rules import ALL_STEPS, LoadChain, Meshed, NoInjection, Radial, Rule
from pypsa_ward.reduction.shape import choose_skeleton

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
