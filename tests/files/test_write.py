"""What PyPSA's own export loses is kept or named."""

import numpy as np
import pypsa
import pytest
import xarray as xr

from pypsa_ward import WardWarning, expand, optimize, optimize_batch, read_case, verify, ward_reduce
from pypsa_ward.files import write_network
from tests.grids import state, stock, triangle


@pytest.mark.parametrize("name", ["case.nc", "folder"])
def test_a_series_of_defaults_still_overrides_the_static_value(tmp_path, name):
    n = triangle()
    n.generators.loc["cheap", ["p_max_pu", "p_set"]] = 0.1, 5.0
    n.generators_t.p_max_pu["cheap"], n.generators_t.p_set["cheap"] = 1.0, np.nan
    before = state(n)
    write_network(n, tmp_path / name)
    assert state(n) == before
    assert stock(read_case(tmp_path / name)).objective == pytest.approx(9200)


def test_a_risk_preference_and_a_changed_standard_type_are_named(tmp_path, recwarn):
    n = triangle()
    n.lines.loc["ab", "type"] = kind = "Al/St 240/40 4-bundle 380.0"
    n.set_scenarios({"wet": 0.5, "dry": 0.5})
    write_network(n, tmp_path / "case.nc")
    assert WardWarning not in [warning.category for warning in recwarn]
    n.line_types.loc[n.line_types.index.isin([kind], level=-1), "x_per_length"] *= 2
    n.set_risk_preference(alpha=0.9, omega=0.5)
    with pytest.warns(WardWarning, match="cannot hold the risk preference, the changes to the standard type"):
        write_network(n, tmp_path / "case.nc")


def with_duals_by_season():
    """As PyPSA also leaves them for the pieces of a cost curve, and for outages."""
    n = triangle()
    n.add("Carrier", ["AC", "gas"])

    def caps(n, _):
        cap = xr.DataArray([25.0, 500.0], coords={"season": ["dry/hot", "wet"]})
        output = n.model["Generator-p"].sel(name=["cheap"]) * xr.ones_like(cap)
        n.model.add_constraints(output <= cap, name="Generator-cap")

    n.optimize(extra_functionality=caps, assign_all_duals=True, log_to_console=False)
    assert n.generators_t.mu_cap.columns.nlevels == 2
    return n


@pytest.mark.parametrize("name", ["case.nc", "folder"])
def test_a_dual_with_a_further_dimension_becomes_one_series_for_each_label(tmp_path, name):
    n = with_duals_by_season()
    duals = n.generators_t.mu_cap
    write_network(n, tmp_path / name)
    assert n.generators_t.mu_cap is duals
    back = read_case(tmp_path / name)
    assert back.carriers.index.tolist() == ["AC", "gas"]
    for series, season in (("mu_cap_dry_hot", "dry/hot"), ("mu_cap_wet", "wet")):
        np.testing.assert_allclose(back.generators_t[series]["cheap"], duals["cheap", season])
    assert back.generators_t.mu_cap_dry_hot.to_numpy().all()


@pytest.mark.slow
def test_the_file_of_a_batch_with_such_duals_has_no_scenarios(tmp_path):
    table = optimize_batch({"again": with_duals_by_season()}, tmp_path)
    assert pypsa.Network(table.file["again"]).carriers.index.tolist() == ["AC", "gas"]


@pytest.mark.slow
def test_the_false_scenarios_of_such_a_dual_in_pypsas_own_file_do_no_harm(tmp_path):
    with_duals_by_season().export_to_netcdf(tmp_path / "case.nc")
    assert read_case(tmp_path / "case.nc").carriers.index.tolist() == ["AC", "gas"]
    n = pypsa.Network(tmp_path / "case.nc")
    if n.carriers.index.nlevels == 1:
        pytest.skip("this PyPSA reads the file rightly")
    assert verify(n).ok
    with pytest.warns(WardWarning, match="'carriers' has scenarios"):
        reduced = ward_reduce(n)
    assert expand(stock(reduced), n).objective == pytest.approx(9200)
    with pytest.warns(WardWarning, match="'carriers' has scenarios"):
        optimize(n)
    assert n.objective == pytest.approx(9200)
