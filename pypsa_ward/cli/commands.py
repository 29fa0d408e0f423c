"""The commands that work on files. Each reads, calls one public function and reports."""

import warnings
from argparse import Namespace
from typing import Any

import pypsa
from pypsa import Network

from pypsa_ward import (
    binding_constraints,
    diagnose,
    expand,
    optimize,
    read_case,
    summary,
    verify,
    ward_reduce,
)
from pypsa_ward.adapters.pypsa.record import REDUCTION
from pypsa_ward.cli import findings
from pypsa_ward.cli.console import Console
from pypsa_ward.cli.demo import demo
from pypsa_ward.cli.destinations import (
    check_destinations,
    draw_congestion,
    draw_reduction,
    draw_schedule,
    save_network,
)
from pypsa_ward.cli.result import Exit, Result
from pypsa_ward.errors import WardError
from pypsa_ward.full_grid import NO_FULL_GRID
from pypsa_ward.solvers.options import DIALECTS


def run(arguments: Namespace, console: Console) -> Result:
    check_destinations(arguments)
    commands = {
        "demo": demo,
        "reduce": _reduce,
        "solve": _solve,
        "expand": _expand,
        "verify": _verify,
        "binding": _binding,
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", NO_FULL_GRID)  # the printed result says so, with the command to run
        return commands[arguments.command](arguments, console)


def _reduce(arguments: Namespace, console: Console) -> Result:
    network = _read(arguments.case, console, then="Reducing")
    reduced = ward_reduce(
        network,
        keep=arguments.keep,
        screening=arguments.screening,
        preset=arguments.preset,
        shape=arguments.shape,
        shedding=arguments.shedding,
        branch_outages=_outages(arguments, network),
        accelerate=False,  # the file is solved without its full grid
    )
    console.step("Writing")
    return (
        findings.of_reduction(reduced)
        + save_network(reduced, arguments.output)
        + draw_reduction(network, reduced, arguments.plot)
    )


def _solve(arguments: Namespace, console: Console) -> Result:
    solver_options = _solver_options(arguments)
    network = _read(arguments.case, console, then="Solving", soft_limits=arguments.soft_limits)
    security = _security(arguments, network)
    status, condition = optimize(
        network,
        multi_investment_periods=network.has_investment_periods,
        linearized_unit_commitment=arguments.relax,
        solver_name=arguments.solver,
        include_objective_constant=pypsa.options.params.optimize.include_objective_constant is not False,
        formulation=arguments.formulation,
        progress=False,
        **security,
        **solver_options,
    )
    if status != "ok":
        error = f"no schedule: the solve ended as {condition!r}"
        failure = Result.failure(Exit.NO_SCHEDULE, error, condition=condition)
        if not condition.startswith("infeasible") or network.has_scenarios:
            return failure
        console.step("Looking for the cause")
        diagnosis = diagnose(
            network,
            linearized_unit_commitment=arguments.relax,
            solver_name=arguments.solver,
            solver_options=solver_options or None,
            **security,
        )
        return failure + findings.of_diagnosis(diagnosis)
    console.step("Checking and writing")
    heading = f"Condition  {condition}" + ", with linearised commitment" * arguments.relax
    return (
        Result([heading], {"condition": condition, "relaxed": arguments.relax})
        + findings.of_schedule(network)
        + findings.of_check(verify(network, **security))
        + _scope(network)
        + save_network(network, arguments.output)
        + draw_schedule(network, arguments.plot)
    )


def _expand(arguments: Namespace, console: Console) -> Result:
    network = _read(arguments.case, console, then="Expanding")
    reduced = read_case(arguments.reduced)
    solved = expand(reduced, network)
    console.step("Checking and writing")
    return (
        findings.of_schedule(solved)
        + findings.of_check(verify(solved, branch_outages=list(summary(reduced).branch_outages) or None))
        + save_network(solved, arguments.output)
        + draw_schedule(solved, arguments.plot)
    )


def _verify(arguments: Namespace, console: Console) -> Result:
    network = _read(arguments.case, console, then="Checking")
    tolerance = {} if arguments.tolerance is None else {"tolerance": arguments.tolerance}
    report = verify(network, **_security(arguments, network), **tolerance)
    console.step("Writing")
    return findings.of_check(report) + _scope(network) + draw_schedule(network, arguments.plot)


def _binding(arguments: Namespace, console: Console) -> Result:
    network = _read(arguments.case, console, then="Pricing")
    found = findings.of_binding_limits(binding_constraints(network), arguments.top)
    console.step("Writing")
    return found + draw_congestion(network, arguments.top, arguments.plot)


def _read(path: str, console: Console, then: str, soft_limits: bool | None = None) -> Network:
    """The first two of a command's three steps."""
    console.expect(3)
    console.step("Reading")
    network = read_case(path, soft_limits=soft_limits)
    console.step(then)
    return network


def _scope(network: Network) -> Result:
    is_reduced = REDUCTION in network.meta
    reminder = "This is a reduced network: `pypsa-ward expand` checks the original grid."
    return Result([reminder] * is_reduced, {"reduced": is_reduced})


def _solver_options(arguments: Namespace) -> dict[str, Any]:
    """The flags, as keywords that come on top of ``pypsa.options``."""
    if arguments.gap is None and arguments.time_limit is None:
        return {}
    dialect = DIALECTS.get(arguments.solver or pypsa.options.params.optimize.solver_name)
    if dialect is None:
        raise WardError(f"--gap and --time-limit need one of the solvers {', '.join(DIALECTS)}.")
    given = {dialect.gap[0]: arguments.gap, dialect.time_limit[0]: arguments.time_limit}
    return {name: value for name, value in given.items() if value is not None}


def _outages(arguments: Namespace, network: Network) -> Any:
    """A reduced network brings along the outages that it was made for, and holds for no others."""
    asked = arguments.outage or arguments.outages
    if REDUCTION in network.meta:
        if asked:
            raise WardError(f"{arguments.case} is reduced, which fixed its outages; name them in `reduce`.")
        return list(summary(network).branch_outages) or None
    return asked


def _security(arguments: Namespace, network: Network) -> dict[str, Any]:
    outages, ratings = _outages(arguments, network), arguments.emergency_ratings
    if ratings is not None and not (arguments.outage or arguments.outages):
        raise WardError("--emergency-ratings apply after an outage; add --outages or --outage.")
    return {"branch_outages": outages, "emergency_ratings": ratings}
