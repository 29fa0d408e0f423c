"""Interfaces: each weighted sum of flows keeps its limits, or the overload that was paid for."""

from pypsa_ward.adapters.pypsa.operating.interfaces import read_interfaces
from pypsa_ward.adapters.pypsa.operating.soft_limits import paid_overload
from pypsa_ward.results.verify.finding import Finding, Findings, outside, rounding_of
from pypsa_ward.results.verify.solve import Solve


def interfaces(solve: Solve) -> Findings:
    """The flows are the stored ones, which the rule on the grid holds against a power flow."""
    tables = solve.tables
    if (found := read_interfaces(tables)) is None:
        return
    paid = paid_overload(tables, "GlobalConstraint")[
        :, tables.names("GlobalConstraint").get_indexer(found.names)
    ]
    excess = outside(found.flows(tables), found.lower - paid, found.upper + paid)
    sizes = [abs(tables.dense(c, "p0", 0.0)) @ abs(weights).T for c, weights in found.weights.items()]
    yield Finding("interface", "GlobalConstraint", found.names, excess, rounding_of([*sizes, *sizes, paid]))
