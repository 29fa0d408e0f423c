"""What each solver calls its options, and which ones it knows."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import highspy


@dataclass(frozen=True)
class Dialect:
    """A solver's names for the options that we have to understand, the usual spelling first."""

    gap: tuple[str, ...] = ()
    absolute_gap: tuple[str, ...] = ()
    time_limit: tuple[str, ...] = ()
    default_gap: float = 1e-4
    whole_seconds: bool = False


DIALECTS = {
    "highs": Dialect(("mip_rel_gap",), ("mip_abs_gap",), ("time_limit",)),
    "gurobi": Dialect(("MIPGap",), ("MIPGapAbs",), ("TimeLimit",)),
    "cplex": Dialect(("mip.tolerances.mipgap",), ("mip.tolerances.absmipgap",), ("timelimit",)),
    "xpress": Dialect(("MIPRELSTOP",), ("MIPABSSTOP",), ("TIMELIMIT", "MAXTIME")),
    "copt": Dialect(("RelGap",), ("AbsGap",), ("TimeLimit",)),
    "mosek": Dialect(
        ("MSK_DPAR_MIO_TOL_REL_GAP",), ("MSK_DPAR_MIO_TOL_ABS_GAP",), ("MSK_DPAR_OPTIMIZER_MAX_TIME",)
    ),
    "scip": Dialect(("limits/gap",), ("limits/absgap",), ("limits/time",), default_gap=0.0),
    "cbc": Dialect(("ratioGap", "ratio"), ("allowableGap", "allow"), ("sec", "seconds"), default_gap=0.0),
    "glpk": Dialect(("mipgap",), (), ("tmlim",), default_gap=0.0, whole_seconds=True),
}
# These read or write the model's own columns, or solve another problem than it states.
_OF_THE_WHOLE_MODEL = {
    "highs": """solve_relaxation read_solution_file read_basis_file write_basis_file write_model_file
        write_model_to_file write_presolved_model_file write_presolved_model_to_file write_iis_model_file
        solution_file write_solution_to_file mip_improving_solution_file mip_improving_solution_save""",
    "gurobi": "ResultFile InputFile SolFiles",
}
# These are values of the whole objective, and our methods give the solver parts of it.
_OF_THE_WHOLE_OBJECTIVE = {
    "highs": "objective_bound objective_target",
    "gurobi": "Cutoff BestObjStop BestBdStop",
    "cplex": """mip.tolerances.uppercutoff mip.limits.lowerobjstop simplex.limits.upperobj
        simplex.limits.lowerobj""",
    "xpress": "MIPABSCUTOFF",
    "mosek": "MSK_DPAR_UPPER_OBJ_CUT MSK_DPAR_LOWER_OBJ_CUT",
    "scip": "limits/primal limits/dual limits/objectivestop",
    "cbc": "cutoff",
}
_SCIP_THROUGH_LINOPY = ("setEmphasis", "setHeuristics", "setPresolve")


def bare(name: str) -> str:
    """Gurobi ignores case and underscores in a name."""
    return name.lower().replace("_", "")


def of_the_whole_model(solver: str, options: dict[str, Any]) -> list[str]:
    """The options that would mean something else for any model but PyPSA's own."""
    switches, levels = (
        set(map(bare, listed.get(solver, "").split()))
        for listed in (_OF_THE_WHOLE_MODEL, _OF_THE_WHOLE_OBJECTIVE)
    )
    return [
        name for name, value in options.items() if bare(name) in levels or (value and bare(name) in switches)
    ]


def known_options(solver: str) -> Collection[str] | None:
    """All that the solver knows, or None where it cannot be asked."""
    if solver == "highs":
        return [name for name in dir(highspy.HighsOptions) if not name.startswith("_")]
    if solver == "gurobi":
        from gurobipy import GRB

        return [name for name in dir(GRB.Param) if not name.startswith("_")]
    if solver == "scip":
        from pyscipopt import Model

        return [*Model().getParams(), *_SCIP_THROUGH_LINOPY]
    return None


def unknown_options(solver: str, options: Collection[str]) -> list[str]:
    if solver == "highs" and options:  # HighsOptions does not list the advanced ones
        highs = SilentHighs()
        return [name for name in options if highs.getOptionType(name)[0] != highspy.HighsStatus.kOk]
    if not options or (known := known_options(solver)) is None:
        return []
    if solver == "gurobi":  # its undocumented parameters start with GURO_PAR
        listed = set(map(bare, known))
        return [name for name in options if bare(name) not in listed and not bare(name).startswith("guropar")]
    return [name for name in options if name not in known]


def refused_values(solver: str, options: dict[str, Any]) -> list[str]:
    """The options whose value the solver would ignore. Only HiGHS does that; the others raise."""
    if solver != "highs":
        return []
    harmless = {name: value for name, value in options.items() if name not in ("output_flag", "log_file")}
    highs = SilentHighs()
    return [
        k for k, value in harmless.items() if highs.setOptionValue(k, value) == highspy.HighsStatus.kError
    ]


class SilentHighs(highspy.Highs):
    """HiGHS without output, even in the constructor, where highspy 1.16.0 prints its banner."""

    def enableCallbacks(self) -> None:
        self.setOptionValue("output_flag", False)
        super().enableCallbacks()
