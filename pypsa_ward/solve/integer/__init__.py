"""The integer problem: a bound from the relaxation and its cuts, and schedules from windows of time."""

from pypsa_ward.solve.integer.decisions import Decisions
from pypsa_ward.solve.integer.search import IntegerSearch

__all__ = ["Decisions", "IntegerSearch"]
