"""Advice on the command line names flags."""

import ast
import json
import logging
import pickle
import re
import shlex
import warnings
from pathlib import Path

import pytest

import pypsa_ward
from pypsa_ward import WardError, WardWarning
from pypsa_ward.cli import main
from pypsa_ward.cli.arguments import parser
from pypsa_ward.cli.console import Console
from pypsa_ward.cli.flags import with_flags
from pypsa_ward.cli.result import one_line
from pypsa_ward.errors import OPTIMIZE, Message, message_of, option
from tests.files.conftest import instance as instance
from tests.grids import triangle

PACKAGE = Path(pypsa_ward.__file__).parent
PYTHON = re.compile(
    r"\b(keep|shedding|screening|shape|preset|formulation|linearized_unit_commitment|soft_limits)="
    r"|branch_outages|emergency_ratings|solver_name|pypsa_ward\.(optimize|diagnose)|reduced\.optimize"
)
# Texts that the command line never passes on, by how they start.
ONLY_IN_PYTHON = (
    "A plan holds",
    "This model lacks the limits",
    "This pandapower net has no results",
    "active= names",
    "branch_outages: ",  # of a pandapower net's own indices
    "schedule= is only used",
    "the network has no branches; reduce",
)
ADVICE = "use " + option("keep", ["a b"]) + " or " + OPTIMIZE


@pytest.mark.parametrize(
    ("message", "python", "shell"),
    [
        (
            "again with " + option("keep", ["a b", ["Line", "l]"], "-x"]) + ".",
            "again with keep=['a b', ['Line', 'l]'], '-x'].",
            "again with --keep 'a b' --keep 'l]' --keep=-x.",
        ),
        (option("keep="), "keep=", "--keep"),
        (option("screening", "lp", "'lp'"), "'lp'", "--screening lp"),
        (option("solver_name", "gurobi"), "solver_name='gurobi'", "--solver gurobi"),
        (option("linearized_unit_commitment", True), "linearized_unit_commitment=True", "--relax"),
        (option("branch_outages", "all"), "branch_outages='all'", "--outages all"),
        (option("branch_outages"), "branch_outages", "--outages or --outage"),
        ("No." + Message(" Call f.", ""), "No. Call f.", "No."),
        (option("keep") + ": keep=['a'] is gone", "keep: keep=['a'] is gone", "--keep: keep=['a'] is gone"),
    ],
)
def test_python_reads_arguments_and_the_shell_reads_flags(message, python, shell):
    assert (str(WardError(message)), with_flags(message)) == (python, shell)


def test_advised_names_come_back_through_the_shell():
    names = ["it's", '"so"', "-x", "--json", "a  b", "$HOME", "{}", "%s", "keep=", "pypsa_ward.optimize"]
    advice = one_line(with_flags(option("keep", names)))
    assert parser().parse_args(["reduce", "case.nc", *shlex.split(advice)]).keep == names


@pytest.mark.parametrize("kind", [WardError, WardWarning])
@pytest.mark.parametrize("protocol", [0, pickle.HIGHEST_PROTOCOL])
@pytest.mark.parametrize("message", [ADVICE, "plain keep=['a']"])
def test_errors_and_warnings_pickle_with_their_parts(kind, protocol, message):
    copy = pickle.loads(pickle.dumps(kind(message), protocol))
    assert (type(copy), str(copy), with_flags(message_of(copy))) == (kind, message, with_flags(message))


def test_warnings_and_log_records_name_flags():
    console, logger = Console(quiet=True, verbose=False), logging.getLogger("pypsa_ward")
    with console.in_charge():
        warnings.warn(ADVICE, WardWarning, stacklevel=1)
        logger.warning("100%: " + ADVICE)
        logger.warning("Left out: %s", "solver_name")
    advice = "use --keep 'a b' or `pypsa-ward solve`"
    assert console.warnings == [advice, f"100%: {advice}", "Left out: solver_name"]


def source_nodes():
    for path in PACKAGE.rglob("*.py"):
        if path.parent.name != "cli":
            yield path, list(ast.walk(ast.parse(path.read_text("utf-8"))))


def calls(nodes, *names):
    return [node for node in nodes if isinstance(node, ast.Call) and getattr(node.func, "id", "") in names]


def test_no_message_in_the_source_is_left_with_a_python_argument():
    left = []
    for path, nodes in source_nodes():
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        marked = {node for call in calls(nodes, "Message", "option") for node in ast.walk(call)}
        for node in set(nodes) - docstrings - marked:
            text = node.value if isinstance(node, ast.Constant) else None
            is_prose = isinstance(text, str) and " " in text and "\n" not in text
            if is_prose and PYTHON.search(text) and not text.startswith(ONLY_IN_PYTHON):
                left.append(f"{path}:{node.lineno}: {text}")
    assert not left


def test_every_option_that_a_message_names_has_a_flag(capsys):
    for command in ("reduce", "solve"):
        main([command, "--help"])
    flags = capsys.readouterr().out.split()
    names = {call.args[0].value for _, nodes in source_nodes() for call in calls(nodes, "option")}
    assert "keep" in names
    for name in names:
        assert with_flags(option(name)).split()[0] in {flag.rstrip(",") for flag in flags}


def test_errors_name_the_flag_and_the_advised_flag_works(tmp_path, capfd):
    case, small = str(tmp_path / "case.nc"), str(tmp_path / "small.nc")
    triangle().export_to_netcdf(case)
    assert main(["reduce", case, "--keep", "nonesuch"]) == 1
    assert "error: --keep: " in capfd.readouterr().err
    assert (
        main(["reduce", case, "--shedding", "ordinary", "--shape", "mesh", "--keep", "c", "-o", small]) == 0
    )
    assert "named in --keep." in capfd.readouterr().out
    assert main(["expand", small, case]) == 1
    assert "run `pypsa-ward solve`" in capfd.readouterr().err
    assert main(["solve", case, "--soft-limits"]) == 1
    assert "case.nc: --soft-limits is for" in capfd.readouterr().err


def test_a_readers_warning_names_the_flag_and_leaves_the_names_alone(instance, tmp_path, capfd):
    tie = instance["Transmission lines"].pop("tie")
    del tie["Flow limit penalty ($/MW)"]
    instance["Transmission lines"]["solver_name"] = tie
    (tmp_path / "case.json").write_text(json.dumps(instance), encoding="utf-8")
    assert main(["reduce", str(tmp_path / "case.json")]) == 0
    assert re.search("the limits of solver_name state .*; --soft-limits gives", capfd.readouterr().err)
