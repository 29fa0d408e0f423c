"""Advice on the command line names flags."""

import ast
import re
from pathlib import Path

import pytest

import pypsa_ward
from pypsa_ward.cli import main
from pypsa_ward.cli.flags import with_flags
from tests.grids import triangle

PYTHON = re.compile(
    r"\b(keep|shedding|screening|shape|preset|formulation|linearized_unit_commitment)="
    r"|branch_outages|emergency_ratings|solver_name|pypsa_ward\.optimize|reduced\.optimize"
)


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ("again with keep=['a b', ['Line', 'l]'], '-x'].", "again with --keep 'a b' --keep 'l]' --keep=-x."),
        ('reduce with shedding="ordinary".', "reduce with --shedding ordinary."),
        ("screening='cost' fails; use 'lp'.", "--screening cost fails; use --screening lp."),
        ("solver_name='gurobi' or linearized_unit_commitment=True", "--solver gurobi or --relax"),
        ("keep: the network's bus 'keep=' is gone", "--keep: the network's bus 'keep=' is gone"),
    ],
)
def test_advice_is_reworded_and_names_are_not(python, shell):
    assert with_flags(python) == shell


def test_no_message_in_the_source_is_left_with_a_python_argument():
    for path in Path(pypsa_ward.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes if path.parent.name != "cli" else ():
            text = node.value if isinstance(node, ast.Constant) and node not in docstrings else None
            if isinstance(text, str) and " " in text and "\n" not in text:
                assert not PYTHON.search(with_flags(text)), f"{path}: {text}"


def test_errors_name_the_flag_and_the_advised_flag_works(tmp_path, capfd):
    case, small = str(tmp_path / "case.nc"), str(tmp_path / "small.nc")
    triangle().export_to_netcdf(case)
    assert main(["reduce", case, "--keep", "nonesuch"]) == 1
    assert "error: --keep: " in capfd.readouterr().err
    assert main(["reduce", case, "--shedding", "ordinary", "-o", small]) == 0
    assert main(["expand", small, case]) == 1
    assert "run `pypsa-ward solve`" in capfd.readouterr().err
