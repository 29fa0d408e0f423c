"""What PyPSA's own export loses is kept or named."""

import numpy as np
import pytest

from pypsa_ward import WardWarning, read_case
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
