"""Reserves, start-up tiers and soft limits, against values worked out on paper and plain linopy rows."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pypsa_ward as pw
from pypsa_ward.adapters.pypsa.compat import clone
from pypsa_ward.methods.options import Thresholds
from tests.grids import EXACT, note, reduce_for_pypsa, solve, stock, through_optimize, triangle
from tests.support.copies import built_once, empty_network

UNIT = {"committable": True, "p_nom": 100, "p_min_pu": 0.2}


@built_once
def three_islands():
    """Six hours. Each island has one feature, and a cost that the comments work out."""
    n = triangle()
    n.set_snapshots(range(6))
    # 66.7 MW on `ab` if the cheap unit serves all. A MW of overload saves 135 and costs 30: 1,800 an hour.
    n.lines["overload_penalty"] = [30.0, np.nan, np.nan]
    n.add("Bus", ["r", "t"])
    # `slow` can reach 70 from 60 MW. At 60 it holds 10 MW, so `fast` runs at 20 MW to hold the other 20.
    n.add("Load", "r", bus="r", p_set=80.0)
    n.add("Generator", "slow", bus="r", p_nom=200, marginal_cost=10, ramp_limit_up=0.05, p_init=60.0)
    n.add("Generator", "fast", bus="r", marginal_cost=50, **UNIT)
    pw.add_reserve(n, "spin", 30.0, generators=["slow", "fast"], cost={"slow": 1.0, "fast": 2.0})
    # Off for 3 hours before: a cold start for 700, and after one more hour off a hot one for 100.
    n.add("Load", "t", bus="t", p_set=pd.Series([0.0, 50, 0, 50, 0, 0]))
    history = {"up_time_before": 0, "down_time_before": 3}
    n.add("Generator", "tiered", bus="t", marginal_cost=10, start_up_cost=100, **UNIT, **history)
    tiers = {"start_up_cost_2": 300, "start_up_delay_2": 2, "start_up_cost_3": 700, "start_up_delay_3": 4}
    for column, value in tiers.items():
        n.generators.loc["tiered", column] = value
    return n


ON_PAPER = 6 * 1800 + 6 * (600 + 1000 + 10 + 40) + (1000 + 700 + 100)


@pytest.fixture(scope="module")
def solved():
    return through_optimize(three_islands())


@pytest.mark.thorough
def test_all_three_cost_what_they_do_on_paper(solved):
    assert note(solved)["route"] == "ptdf"
    assert solved.objective == pytest.approx(ON_PAPER)
    np.testing.assert_allclose(solved.generators_t.reserve_spin[["slow", "fast"]], [[10, 20]] * 6, atol=1e-6)
    np.testing.assert_allclose(solved.global_constraints_t.marginal_price["spin"], 2.0)
    np.testing.assert_allclose(solved.lines_t.overload["ab"], 80 / 3)
    np.testing.assert_allclose(solved.generators_t.start_up_3["tiered"], [0, 1, 0, 0, 0, 0], atol=1e-6)
    report = pw.verify(solved)
    assert report.ok and not report.unchecked and set(report.overloads["name"]) == {"ab"}
    assert float(solved.model["Line-overload"].solution.sum()) == pytest.approx(160)


@pytest.mark.parametrize(
    ("table", "attribute", "name", "value", "kind"),
    [
        ("generators_t", "reserve_spin", "fast", 5.0, "reserve"),
        ("generators_t", "reserve_spin", "fast", 90.0, "reserve held"),
        ("generators_t", "reserve_spin", "slow", 20.0, "reserve ramp"),
        ("generators_t", "start_up_3", "tiered", 0.0, "start-up tier"),
        ("lines_t", "overload", "ab", 20.0, "limit"),
    ],
)
def test_verify_finds_a_planted_fault(solved, table, attribute, name, value, kind):
    n = clone(solved)
    getattr(n, table)[attribute].loc[1, name] = value
    assert {kind, "objective"} <= set(pw.verify(n).violations["kind"])


def test_the_pictures_show_the_holders_and_the_overloads(solved):
    first, second = Figure().subplots(2)
    legend = pw.plot.reserves(solved, ax=first).get_legend().get_texts()
    assert [text.get_text() for text in legend] == ["fast", "slow", "requirement"]
    np.testing.assert_allclose(pw.plot.overloads(solved, ax=second).images[0].get_array(), 80 / 3)


@pytest.mark.parametrize("suffix", [".nc", ""])
def test_files_keep_the_data_and_the_results(solved, tmp_path, suffix):
    n, path = clone(solved), tmp_path / f"n{suffix}"
    n.global_constraints_t["requirement"] = pd.DataFrame({"spin": [30.0] * 5 + [31]}, n.snapshots)
    (n.export_to_netcdf if suffix else n.export_to_csv_folder)(path)
    report = pw.verify(pw.read_case(path))
    assert report.violations[["kind", "snapshot"]].to_numpy().tolist() == [["reserve", 5]]


@pytest.mark.thorough
def test_the_one_liner_carries_them_and_tells_who_forgets_the_rows():
    n = three_islands()
    reduced = reduce_for_pypsa(n, shape="mesh")
    solve(reduced, extra_functionality=pw.add_commitment_constraints)
    expanded = pw.expand(reduced, n)
    assert expanded.objective == pytest.approx(ON_PAPER) and pw.verify(expanded).ok
    assert expanded.lines_t.overload.loc[0].tolist() == pytest.approx([80 / 3, 0, 0])
    solve(reduced)
    assert "left out the reserves" in str(pw.verify(reduced))
    with pytest.warns(pw.WardWarning, match="extra_functionality=add_commitment_constraints"):
        pw.expand(reduced, n)


def test_a_callback_gets_the_rows_once():
    n = through_optimize(three_islands(), extra_functionality=pw.add_commitment_constraints)
    assert n.objective == pytest.approx(ON_PAPER)


@pytest.mark.thorough
def test_windows_remember_how_long_a_unit_was_off():
    n = three_islands()
    n.remove("GlobalConstraint", "spin")
    n.generators.loc[["fast", "tiered"], "min_up_time"] = 1
    n.generators["ramp_limit_up"] = np.nan  # PyPSA 1.2 loses the ramp of `slow` between windows
    n.loads_t.p_set["t"] = [0.0, 50, 0, 0, 50, 0]
    pw.optimize_with_rolling_horizon(n, horizon=3, solver_options=EXACT)
    assert n.generators_t.start_up_2["tiered"].tolist() == pytest.approx([0, 1, 0, 0, 1, 0])
    assert n.generators_t.start_up_3["tiered"].tolist() == pytest.approx([0, 1, 0, 0, 0, 0])
    assert pw.verify(n).ok


@pytest.mark.thorough
def test_linearised_reserves_of_storage_and_both_directions_agree_with_plain_rows():
    n = three_islands()
    n.snapshot_weightings.loc[:, :] = 2.0
    n.remove("GlobalConstraint", "spin")
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.8}
    n.add("StorageUnit", "s", bus="b", p_nom=30, max_hours=2, state_of_charge_initial=40, **losses)
    plain, needed = clone(n), pd.Series([120.0, 150, 90, 130, 140, 100], n.snapshots)
    pw.add_reserve(n, "up", needed, generators="cheap", storage_units="s", cost=1, shortfall_penalty=60)
    pw.add_reserve(n, "down", 115, direction="down", generators=["cheap", "dear"], storage_units="s")
    plain.lines.loc["ab", "s_nom"] = 1e4

    def rows(network, snapshots):
        m = network.model

        def of(variable, name):
            return m[variable].sel(name=name, drop=True).to_linexpr()

        up, s_up, short, down, s_down, over, warm, cold = (
            m.add_variables(0, coords=[snapshots], name=f"own{k}") for k in range(8)
        )
        out = of("StorageUnit-p_dispatch", "s") - of("StorageUnit-p_store", "s")
        level, cheap = of("StorageUnit-state_of_charge", "s"), of("Generator-p", "cheap")
        on, start, stop = (of(f"Generator-{v}", "tiered") for v in ("status", "start_up", "shut_down"))
        ago = [stop.shift(snapshot=k).fillna(0) for k in (1, 2, 3)]
        for row in (
            cheap + up <= 200,
            down - cheap - of("Generator-p", "dear") <= 0,
            out + s_up <= 30,
            out - s_down >= -30,
            level - 2 / 0.8 * s_up >= 0,
            level + 2 * 0.9 * s_down <= 60,
            up + s_up + short >= needed,
            down + s_down >= 115,
            of("Line-s", "ab") - over <= 40,
            start - stop - on + on.shift(snapshot=1).fillna(0) == 0,
            start - on <= 0,
            stop + on <= 1,
            warm - start + ago[0] >= 0,
            (cold - start + ago[0] + ago[1] + ago[2]).isel(snapshot=slice(1, None)) >= 0,
        ):
            m.add_constraints(row)
        own = 2 * (up + s_up + 60 * short + 30 * over) + 200 * warm + 400 * cold
        m.add_objective(m.objective.expression + own.sum(), overwrite=True)

    expected = stock(plain, extra_functionality=rows, linearized_unit_commitment=True)
    ours = through_optimize(n, linearized_unit_commitment=True, formulation="btheta")
    assert note(ours)["route"] == "btheta" and ours.objective == pytest.approx(expected.objective)
    assert ours.global_constraints_t.shortfall["up"].max() > 1
    assert ours.global_constraints_t.marginal_price["up"].max() == pytest.approx(60)


def secured_triangle():
    n = triangle()
    n.lines["overload_penalty"] = [30, 1000, 1000]
    n.lines["s_nom_emergency"] = [60, np.inf, np.inf]
    n.meta["contingencies"] = ["ca"]
    return n


def halve_a_limit(network, snapshots):
    rows = network.model.constraints["Generator-fix-p-upper"]
    rows.update(rhs=rows.rhs / 2)


@pytest.mark.parametrize("options", [{}, {"extra_functionality": halve_a_limit}, {"keep_files": True}])
@pytest.mark.slow_beyond_one
def test_one_overload_serves_the_intact_grid_and_the_cases_outages(options, tmp_path):
    n = through_optimize(
        secured_triangle(), branch_outages="case", model_kwargs={"solver_dir": tmp_path}, **options
    )
    assert note(n)["route"] == ("pypsa" if options else "ptdf")
    assert n.objective == pytest.approx(2 * (1000 + 30 * 40))  # all 100 MW take `ab` once `ca` is lost
    assert pw.verify(n, branch_outages="case").ok and not pw.verify(n, branch_outages=["ca"]).ok


def test_pypsas_own_outage_rows_become_soft():
    n = secured_triangle()
    n.optimize.optimize_security_constrained(
        branch_outages=["ca"], extra_functionality=pw.add_commitment_constraints, log_to_console=False
    )
    assert n.objective == pytest.approx(2 * (1000 + 30 * 60))


def test_blocks_keep_a_transformers_penalty_that_varies(monkeypatch):
    monkeypatch.setattr("pypsa_ward.methods.options.THRESHOLDS", Thresholds(part_columns=4))
    n = triangle()
    n.set_snapshots(range(4))
    n.remove("Line", "ab")
    n.add("Transformer", "ab", bus0="a", bus1="b", x=10 / 380**2 * 40, s_nom=40)
    n.transformers_t["overload_penalty"] = pd.DataFrame({"ab": [30, np.nan, 200, 30]}, n.snapshots)
    assert through_optimize(n).objective == pytest.approx(2 * 1800 + 2 * 4600)


def test_a_soft_radial_limit_caps_no_unit_and_screens_no_other_limit():
    n = empty_network()
    n.add("Bus", list("abc"))
    n.add("Line", ["ab", "bc"], bus0=["a", "b"], bus1=["b", "c"], x=1, s_nom=[10, 50])
    n.lines["overload_penalty"] = [1, np.nan]
    n.add("Generator", ["far", "near"], bus=["a", "c"], marginal_cost=[1, 100], **UNIT)
    n.add("Load", "d", bus="c", p_set=80)
    assert through_optimize(n).objective == pytest.approx(50 + 40 + 3000)
    assert len(pw.summary(reduce_for_pypsa(n, shape="mesh")).active_branches) == 2


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda n: pw.add_reserve(n, "a b", 1), "only letters"),
        (lambda n: pw.add_reserve(n, "r", [1, 2, 3]), "one for each snapshot"),
        (lambda n: pw.add_reserve(n, "r", 1, cost={"cheap": 1}), "unit 'dear'"),
        (lambda n: pw.add_reserve(n, "r", 1, generators=["shed"]), "sheds load"),
        (lambda n: reduce_for_pypsa(n, branch_outages="case"), "use pypsa_ward.optimize"),
        (lambda n: reduce_for_pypsa(n, screening="cost"), "soft"),
        (lambda n: pw.ward_plan(n), "hard limits only"),
        (lambda n: pw.optimize(triangle(), branch_outages="case"), "lists no outages"),
    ],
)
def test_what_cannot_be_carried_is_refused(call, words):
    n = secured_triangle()
    n.add("Generator", "shed", bus="b", p_nom=100, marginal_cost=1e4, carrier="load")
    with pytest.raises(pw.WardError, match=words):
        call(n)
