"""What users saved keeps opening. `stored/` has one folder per format version; never regenerate one."""

from pathlib import Path

import pypsa
import pytest

from pypsa_ward import Plan, expand, summary
from pypsa_ward.adapters.pypsa.record import FORMAT
from tests.grids import assert_same_optimum, solve, stock


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
@pytest.mark.thorough
def test_reduced_networks_and_plans_of_every_format_still_work(version):
    folder = Path(__file__).parents[1] / "stored" / f"format{version}"
    original = pypsa.Network(folder / "original.nc")
    full = stock(original)
    stored = [pypsa.Network(folder / f"{shape}.nc") for shape in ("mesh", "flat")]
    for reduced in (*stored, Plan.load(folder / "plan.npz").apply(original, accelerate=False)):
        assert "Load shedding is assumed idle" in str(summary(reduced))
        solve(reduced)
        assert_same_optimum(expand(reduced, original), full, prices=True)
