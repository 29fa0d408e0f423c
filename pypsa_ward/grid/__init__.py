"""The sparse-graph form of a network, and DC flows on it."""

from pypsa_ward.grid.arrays import BoolArray, FloatArray, IntArray, chunks
from pypsa_ward.grid.model import ActiveLimits, Grid, Units
from pypsa_ward.grid.power_flow import PowerFlow, SingularIslandError

__all__ = [
    "ActiveLimits",
    "BoolArray",
    "FloatArray",
    "Grid",
    "IntArray",
    "PowerFlow",
    "SingularIslandError",
    "Units",
    "chunks",
]
