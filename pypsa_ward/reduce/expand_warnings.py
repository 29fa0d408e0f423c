"""What `expand` warns of, each with its cure."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from pypsa_ward.adapters.linopy.compat import is_built
from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.adapters.pypsa.injections import has_integers
from pypsa_ward.adapters.pypsa.record import from_ranges
from pypsa_ward.adapters.pypsa.shedding import shedding_of
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.errors import OPTIMIZE, SOLVE_COMMAND, Message, option
from pypsa_ward.grid import IntArray
from pypsa_ward.reduce.hubs import saturated_hubs
from pypsa_ward.reduce.model_mismatches import ORDINARY_SHEDDING, model_mismatches
from pypsa_ward.reduce.shedding_trial import MissedSaving, check_left_out_shedding
from pypsa_ward.results.verify import Report

Meta: TypeAlias = dict[str, Any]  # an entry of a network's meta
_REDUCE_AGAIN = "Change the original network, then reduce it again."
_SECURE = "reduced.optimize.optimize_security_constrained(branch_outages=summary(reduced).branch_outages)"
SECURE_SOLVE = "Solve with " + Message(_SECURE, SOLVE_COMMAND) + "."


def expand_warnings(
    record: Meta, source: Tables, target: Tables, report: Report, edits: list[str], note: Meta
) -> Iterator[str]:
    yield from model_mismatches(record, source, target)
    if not report.ok:
        yield f"{report} " + _advice(report, record, edits, target, note)
    elif edits:
        yield (
            f"The reduced network was solved with other data than the original has: {'; '.join(edits)}. "
            f"The result may not be the original's optimum. {_REDUCE_AGAIN}"
        )
    if hubs := saturated_hubs(source, record["prefix"]):
        yield (
            f"Bus {hubs[0]!r} had more capacity in the solve than when it was reduced, so the result "
            f"may not be the optimum. {_REDUCE_AGAIN}"
        )
    if report.ok and note["shedding_left_out"] and (missed := _missed_saving(record, source, target, note)):
        note.update(shedding_in_doubt=missed.buses, shedding_saves=missed.saving)
        cure = option("keep", [*record["keep"], *missed.buses]) if missed.buses else ORDINARY_SHEDDING
        yield f"{missed.message} Reduce again with " + cure + ", or use " + OPTIMIZE + "."


def _missed_saving(record: Meta, source: Tables, target: Tables, note: Meta) -> MissedSaving | None:
    if _prices_clear_shedding(source, target, note):
        return None
    if not np.array_equal(last_rows(target, note), target.rows):  # only the last one's cost is on record
        return MissedSaving("In a solve by windows, nothing rules out that shedding at a removed bus pays.")
    left_out = target.names("Generator").difference(source.names("Generator"))
    return check_left_out_shedding(source.network, target, left_out, record["branch_outages"] or None)


def last_rows(target: Tables, note: Meta) -> IntArray:
    """The positions of the latest solve's snapshots; all with results, where that is not known."""
    return from_ranges(note["snapshots"]) if note.get("snapshots") else target.rows


def _prices_clear_shedding(source: Tables, target: Tables, note: Meta) -> bool:
    """A price below the penalty proves that shedding is idle, but only in a linear problem."""
    left_out = ~target.names("Generator").isin(source.names("Generator"))
    if not shedding_of(target)[left_out].all():  # under edited costs, `verify` may no longer know it
        return False
    model = compat.model_of(source.network)
    if is_built(model):
        integer = "MI" in model.type or len(model.variables.sos) > 0
        if model.solver_name == "scip":  # what linopy reads from it are no duals of the linear program
            return False
    else:
        integer = has_integers(target, linearized=note["linearized"])
    prices = target.dense("Bus", "marginal_price")
    return (
        not integer
        and bool(source.network.c.buses.dynamic["marginal_price"].size)
        and bool(np.isfinite(prices).all() and prices.any())
    )


def _advice(report: Report, record: Meta, edits: list[str], target: Tables, note: Meta) -> str:
    kinds = set(report.violations["kind"])
    if "left out" in kinds:
        call = "reduced.optimize(extra_functionality=add_commitment_constraints)"
        return "Solve with " + Message(call, SOLVE_COMMAND) + "."
    of_units, last = kinds - {"limit", "outage", "shedding"}, last_rows(target, note)
    if of_units and not edits and (np.setdiff1d(target.rows, last) > last[0]).any():
        return "Older results follow the snapshots that were solved last; solve those again too."
    if edits or of_units:
        return f"The data changed after the reduction{': ' * bool(edits)}{'; '.join(edits)}. {_REDUCE_AGAIN}"
    if "outage" in kinds:
        return SECURE_SOLVE
    keep = option("keep", list(dict.fromkeys([*record["keep"], *report.keep])))
    return "Reduce again with " + keep + ", or use " + OPTIMIZE + ", which does so by itself."
