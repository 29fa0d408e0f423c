"""Shadow prices and the parts of a price explain what loads pay, and agree with stock PyPSA's duals."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import pypsa_ward as pw
from pypsa_ward.cli import main
from tests.grids import stock, through_optimize, triangle
from tests.support.comparison import forced
from tests.support.operating import WAYS, assert_rents_add_up, grid, take_out


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("error::pypsa_ward.WardWarning")
def test_the_rents_add_up_to_what_loads_pay_less_what_the_others_earn(seed):
    rng, options = np.random.default_rng(seed), {}
    n = grid(seed, loops=12, committable=seed % 4 == 3)
    n.snapshot_weightings.loc[:, :] = rng.choice([1.0, 3.0])
    n.add("StorageUnit", "s", bus="b5", p_nom=10, max_hours=2, state_of_charge_initial=5)
    if seed % 2:
        take_out(n, {f"l{k}": [rng.integers(3)] for k in rng.choice(range(11, 23), 3)})
    if seed % 3:
        options = {"branch_outages": ["l12", "l14", {"two": ["l15", "l16"]}], "emergency_ratings": 1.1}
    if seed in (6, 11):  # in the second, units that must stay on overload a line
        n.lines["overload_penalty"] = 20.0
    pw.add_interface(
        n, "cut", dict.fromkeys(rng.choice(n.lines.index, 3), 1.0), upper=15, lower=-15, overload_penalty=400
    )
    with forced(interior=seed in (0, 4, 5), blocks=False):
        solved = through_optimize(n, **options)
    assert len(assert_rents_add_up(solved))
    parts = pw.price_components(solved)
    np.testing.assert_allclose(
        parts["energy"] + parts["congestion"], solved.buses_t.marginal_price, atol=1e-9
    )


def secured():
    n = triangle(rating=500.0)
    n.lines.loc["bc", "s_nom"] = 60.0
    return n


@pytest.mark.parametrize("way", [*WAYS, "PyPSA"])
@pytest.mark.slow_beyond_one
def test_a_limit_after_an_outage_has_the_price_worked_out_on_paper(way, tmp_path):
    if way == "PyPSA":
        (n := secured()).optimize.optimize_security_constrained(branch_outages=["ab"], log_to_console=False)
    else:
        n = through_optimize(
            secured(), branch_outages=["ab"], model_kwargs={"solver_dir": tmp_path}, **WAYS[way]
        )
    table = pw.binding_constraints(n)
    assert table.iloc[:, :4].to_numpy().tolist() == [[t, "Line", "bc", "ab"] for t in (0, 1)]
    np.testing.assert_allclose(table[["flow", "limit", "shadow_price", "rent"]], [[-60, -60, 90, 5400]] * 2)
    np.testing.assert_allclose(pw.price_components(n).loc[0], [100] * 3 + [-90, 0, -90] + [0] * 3, atol=1e-9)
    np.testing.assert_allclose(pw.price_components(n, reference="a")["energy"], 10)
    n.lines.loc["bc", "s_nom"] = 50.0
    assert pw.verify(n).worst_outage == "ab"


@pytest.mark.parametrize("extendable", [False, True])
@pytest.mark.thorough
def test_with_losses_the_shadow_prices_are_stock_pypsas_and_the_rest_is_loss(extendable):
    n, losses = triangle(), {"transmission_losses": {"mode": "tangents", "segments": 4}}
    n.lines["r"] = 30.0
    n.lines.loc["ab", ["s_nom_extendable", "s_nom_max", "capital_cost"]] = extendable, 50.0, 1.0
    solved, full = through_optimize(n, **losses), stock(n, assign_all_duals=True, **losses)
    shadow = -full.lines_t.mu_upper["ab"]
    np.testing.assert_allclose(pw.binding_constraints(solved)["shadow_price"], shadow, rtol=1e-6)
    parts = pw.price_components(solved, reference="a")
    np.testing.assert_allclose(parts["congestion"], np.outer(shadow, [0, 2 / 3, 1 / 3]), atol=1e-5)
    np.testing.assert_allclose(parts.T.groupby("name").sum().T, full.buses_t.marginal_price, rtol=1e-6)
    assert (parts["loss"]["b"] > 0.1).all()


def test_a_rolling_horizon_has_the_limits_of_all_its_windows():
    n = grid(0, snapshots=5)
    pw.optimize_with_rolling_horizon(n, horizon=3, overlap=1, branch_outages=["l12"])
    assert assert_rents_add_up(n)["snapshot"].nunique() > 1


def test_a_constraint_of_the_users_is_not_passed_over_in_silence():
    def cap(network, snapshots):
        network.model.add_constraints(network.model["Line-s"].sel(name="ab") <= 30, name="cap")

    with pytest.warns(pw.WardWarning, match="unexplained"):
        assert pw.binding_constraints(through_optimize(triangle(), extra_functionality=cap)).empty


def test_a_network_without_fitting_prices_is_refused():
    with pytest.raises(pw.WardError, match="solve it first"):
        pw.binding_constraints(triangle())
    n = through_optimize(triangle())
    with pytest.raises(pw.WardError, match="no Bus 'x'"):
        pw.price_components(n, reference="x")
    n.remove("Line", "ab")
    with pytest.raises(pw.WardError, match=r"'ab'.* solve it again"):
        pw.binding_constraints(n)
    n.set_snapshots([1])
    with pytest.raises(pw.WardError, match="snapshots have changed"):
        pw.binding_constraints(n)


def test_the_picture_and_the_command_show_the_limits_that_cost_most(tmp_path, capsys):
    n = through_optimize(secured(), branch_outages=["ab"])
    ax = pw.plot.congestion(n, ax=Figure().subplots())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["bc without ab"]
    assert ax.patches[0].get_width() == pytest.approx(10_800)
    n.export_to_netcdf(path := tmp_path / "solved.nc")
    assert main(["binding", str(path)]) == 0
    assert "Congestion rent 10,800.00, on 1 limit" in capsys.readouterr().out
    assert main(["binding", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["binding"][1]["outage"] == "ab"
