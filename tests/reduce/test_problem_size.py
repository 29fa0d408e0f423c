"""The summary's totals against the network's own tables, and against the model that PyPSA builds."""

from pathlib import Path

import pypsa
import pytest

from pypsa_ward import summary
from tests.grids import reduce_for_pypsa, triangle

ROWS = ["variables", "constraints", "non-zeros"]


def built(network):
    model = network.optimize.create_model(include_objective_constant=False)
    terms = sum(
        int(((rows.vars != -1) & (rows.coeffs != 0) & (rows.labels != -1)).sum())
        for _, rows in model.constraints.items()
    )
    return [model.nvars, model.ncons, terms]


def test_plain_dispatch_is_counted_exactly():
    n = triangle()
    n.add("Link", "dc", bus0="a", bus1="c", p_nom=5.0)
    assert summary(reduce_for_pypsa(n)).to_frame().loc[ROWS, "before"].tolist() == built(n)


def test_commitment_and_storage_are_estimated_in_the_reduced_network():
    n = triangle()
    n.add(
        "Generator",
        "unit",
        bus="c",
        p_nom=50.0,
        marginal_cost=5.0,
        committable=True,
        p_min_pu=0.2,
        min_up_time=2,
        up_time_before=2,
    )
    n.add("StorageUnit", "battery", bus="c", p_nom=10.0)
    reduced = reduce_for_pypsa(n, shape="flat")
    sizes = summary(reduced).to_frame()
    variables, *rest = built(reduced)
    assert sizes.loc["total buses"].tolist() == [len(n.buses), len(reduced.buses)]
    assert sizes.at["variables", "after"] == variables
    assert sizes.loc[ROWS[1:], "after"].tolist() == pytest.approx(rest, rel=0.2)
    assert f"buses 3 -> {len(reduced.buses)} (grid 1, hubs" in summary(reduced).headline


def test_a_record_of_format_1_has_totals_but_no_problem_size():
    reduced = pypsa.Network(Path(__file__).parents[1] / "stored" / "format1" / "flat.nc")
    sizes = summary(reduced).to_frame()
    assert sizes.at["total buses", "after"] == len(reduced.buses)
    assert "variables" not in sizes.index
