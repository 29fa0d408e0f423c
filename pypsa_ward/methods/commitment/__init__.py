"""The integer problem: a bound from the relaxation and its cuts, and schedules from windows of time."""

from pypsa_ward.methods.commitment.decisions import Decisions
from pypsa_ward.methods.commitment.search import IntegerSearch

__all__ = ["Decisions", "IntegerSearch"]
