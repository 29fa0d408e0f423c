import json
import logging
import subprocess
import sys
from pathlib import Path

import pytest

from pypsa_ward import demo_network, read_case
from pypsa_ward.cli import commands, main
from tests.grids import triangle


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    path = tmp_path_factory.mktemp("case") / "case.nc"
    network = demo_network(buses=60, hours=3)
    network.add("Generator", "=1+1", bus="substation 0", p_nom=1.0, marginal_cost=1.0, carrier="wind")
    network.export_to_netcdf(path)
    return path


@pytest.fixture(scope="module")
def stock(case):
    network = read_case(case)
    network.optimize(linearized_unit_commitment=True, log_to_console=False)
    return network


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    """Gives the exit code, standard output (parsed strictly after --json) and the lines of standard error."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        capfd.readouterr()
        code = main([str(argument) for argument in arguments])
        out, err = capfd.readouterr()
        return (
            code,
            json.loads(out, parse_constant=pytest.fail) if "--json" in arguments else out,
            err.splitlines(),
        )

    return call


def test_help_does_not_wait_for_pypsa():
    shown = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "pypsa_ward", "solve", "--help"],
        capture_output=True,
        text=True,
        check=True,
        cwd=Path(__file__).parents[2],
    )
    assert "examples:" in shown.stdout
    assert not {"pypsa", "numpy"} & {line.rpartition("|")[2].strip() for line in shown.stderr.splitlines()}


def test_version_names_the_program(run):
    code, out, _ = run("--version")
    assert code == 0 and out.startswith("pypsa-ward ")


@pytest.mark.slow
def test_demo_shows_equal_costs_and_a_passed_check(run):
    code, out, err = run("demo", "--buses", 60, "--hours", 2, "--plot", "demo.png")
    assert (code, err) == (0, [])
    assert "The costs are equal" in out and "Check passed" in out
    assert Path("demo.png").read_bytes().startswith(b"\x89PNG")


def test_a_case_with_investment_periods_is_solved_over_them(run):
    n = triangle()
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings["objective"] = [9.0, 6.0]
    n.export_to_netcdf("periods.nc")
    code, out, _ = run("solve", "periods.nc", "--json")
    assert (code, out["cost"]) == (0, pytest.approx(15 * 9200))


@pytest.mark.slow
def test_reduce_solve_expand_verify_give_stock_pypsas_optimum(run, case, stock):
    code, out, err = run("reduce", case, "-o", "small.nc")
    assert (code, err) == (0, []) and "Ward reduction: buses 60 ->" in out
    code, out, err = run("solve", "small.nc", "--relax", "-o", "small-solved.nc")
    assert (code, err) == (0, []) and "This is a reduced network" in out
    code, facts, err = run(
        "expand", "small-solved.nc", case, "-o", "solved.nc", "--json", "--plot", "day.svg"
    )
    assert (code, err) == (0, [])
    assert facts["cost"] == pytest.approx(stock.objective, rel=1e-7) and facts["check"]["ok"]
    assert run("verify", "solved.nc", "--quiet") == (0, "", [])


@pytest.mark.thorough
def test_solve_reports_stock_pypsas_integer_optimum(run, case):
    network = read_case(case)
    network.optimize(mip_rel_gap=0, log_to_console=False)
    code, facts, err = run("solve", case, "--gap", 0, "--time-limit", 60, "--formulation", "btheta", "--json")
    assert (code, err) == (0, [])
    assert facts["cost"] == pytest.approx(network.objective, rel=1e-7)
    assert facts["gap"] < 1e-6 and facts["shed_mwh"] == 0


@pytest.mark.slow
def test_shed_load_is_reported_when_pypsa_solves_it(run, case):
    network = read_case(case)
    network.lines["s_nom_extendable"], network.lines["capital_cost"] = True, 1.0
    network.generators.loc[network.generators["carrier"] != "load", "p_nom"] *= 0.2
    network.export_to_netcdf("short.nc")
    network.optimize(linearized_unit_commitment=True, log_to_console=False)
    shed = network.generators_t.p.filter(like="shedding").sum().sum()
    assert shed > 1
    assert run("solve", "short.nc", "--relax", "--json")[1]["shed_mwh"] == pytest.approx(shed)


@pytest.mark.slow
def test_a_failed_check_has_its_own_exit_code_and_a_secure_solve_passes_it(run, case, stock):
    stock.export_to_netcdf("cheapest.nc")
    code, facts, err = run("verify", "cheapest.nc", "--outages", "all", "--json")
    assert code == 3 and not facts["ok"] and "Check failed" in err[0] and len(err) == 1
    outage = facts["check"]["violations"][0]["outage"]

    network = read_case(case)
    network.optimize.optimize_security_constrained(
        branch_outages=[outage], model_kwargs={"linearized_unit_commitment": True}, log_to_console=False
    )
    code, facts, _ = run("solve", case, "--relax", "--outage", outage, "--json")
    assert code == 0 and facts["cost"] == pytest.approx(network.objective, rel=1e-7)
    assert run("reduce", case, "--outage", outage, "-o", "small.nc")[0] == 0
    assert run("solve", "small.nc", "--relax", "--json")[1]["cost"] == pytest.approx(
        network.objective, rel=1e-7
    )


@pytest.mark.slow
def test_an_infeasible_case_writes_nothing(run, case):
    network = read_case(case)
    network.loads_t.p_set *= 10
    network.export_to_netcdf("hopeless.nc")
    code, facts, _ = run("solve", "hopeless.nc", "--relax", "-o", "solved.nc", "--json")
    assert (code, facts["condition"]) == (4, "infeasible")
    assert not Path("solved.nc").exists()


@pytest.mark.parametrize(
    ("arguments", "expected", "words"),
    [
        ("", 2, "COMMAND"),
        ("solve CASE --gap -1", 2, "zero or more"),
        ("solve missing.nc", 1, "missing.nc"),
        ("solve CASE --solver nonesuch", 1, "not installed"),
        ("solve CASE --outages case", 1, "lists no outages"),
        ("verify CASE --emergency-ratings 1.2", 1, "--outages"),
        ("reduce CASE -o CASE", 1, "is an input"),
        ("reduce CASE -o nowhere/small.nc", 1, "cannot be written"),
        ("reduce CASE --plot picture.doc", 1, "unknown suffix"),
        ("reduce CASE --keep nonesuch", 1, "nonesuch"),
        ("expand CASE CASE", 1, "no reduction record"),
        ("verify CASE", 1, "solve it first"),
        ("demo --buses 3", 1, "at least"),
    ],
)
def test_an_error_is_one_line(run, case, arguments, expected, words):
    code, out, err = run(*(case if word == "CASE" else word for word in arguments.split()))
    assert (code, out, len(err)) == (expected, "", 1)
    assert words in err[0]


def test_ctrl_c_ends_in_one_line_and_leaves_logging_as_it_was(run, case, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(commands, "optimize", interrupt)
    handlers = list(logging.getLogger().handlers)
    assert run("solve", case) == (130, "", ["pypsa-ward: error: interrupted"])
    assert logging.getLogger().handlers == handlers


def test_a_terminal_gets_a_progress_bar(run, case, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert any(line.startswith("Reducing |") for line in run("reduce", case)[2])


def test_names_in_csv_are_not_formulas(run, case):
    assert run("reduce", case, "-o", "tables", "--quiet") == (0, "", [])
    assert "\n'=1+1," in Path("tables/generators.csv").read_text(encoding="utf-8")
