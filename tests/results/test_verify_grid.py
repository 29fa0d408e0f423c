import numpy as np
import pytest

from pypsa_ward import verify
from tests.grids import random_grid, state, stock


@pytest.fixture(scope="module")
def full():
    return stock(random_grid(4, tight=0.6))


def test_a_stock_solution_passes_and_is_left_alone(full):
    before = state(full)
    report = verify(full)
    assert report.ok
    assert report
    assert report.worst_branch is None
    assert "passed" in str(report)
    assert state(full) == before


def test_the_worst_branch_snapshot_and_excess_are_named(full):
    n = full.copy()
    flow = n.lines_t.p0["l5"].abs()
    n.lines.loc["l5", "s_nom"] = flow.max() - 2.5
    n.lines.loc["l6", "s_nom"] = n.lines_t.p0["l6"].abs().max() - 1
    report = verify(n)
    assert not report
    assert (report.worst_branch, report.worst_snapshot) == ("l5", flow.idxmax())
    assert report.excess == pytest.approx(2.5)
    assert report.keep == ["l5", "l6"]
    assert "Line 'l5' is 2.5 MW over its limit" in str(report)


@pytest.mark.parametrize("change", [1.0, np.nan])
@pytest.mark.parametrize(
    "component, attribute, kind", [("Generator", "p", "balance"), ("Line", "p0", "stored flow")]
)
def test_a_tampered_result_fails(full, component, attribute, kind, change):
    n = full.copy()
    n.c[component].dynamic[attribute].iloc[1, 0] += change
    assert kind in set(verify(n).violations["kind"])


def test_dispatch_beyond_a_units_capacity_fails(full):
    n = full.copy()
    n.generators["p_nom"] *= 0.5
    assert set(verify(n).violations["kind"]) == {"capacity"}
