"""Stock PyPSA's linear power flow, which honours shifts in every version, is the reference."""

import numpy as np
import pytest

from pypsa_ward.adapters.pypsa.compat import SHIFTS_PHASE
from pypsa_ward.adapters.pypsa.phase_shift import make_phase_shifts_count
from tests.support.copies import empty_network


def two_levels(shifts, **transformer):
    """Two chains of three buses, with one transformer between them for each shift."""
    network = empty_network()
    for level, v_nom in (("high", 380.0), ("low", 110.0)):
        buses = [f"{level}{i}" for i in range(3)]
        network.add("Bus", buses, v_nom=v_nom)
        network.add("Line", buses[:2], bus0=buses[:2], bus1=buses[1:], x=[9.0, 14.0], s_nom=1e4)
    for i, shift in enumerate(shifts):
        ends = {"bus0": f"high{i}", "bus1": f"low{i}"}
        network.add("Transformer", f"t{i}", **ends, x=0.1, s_nom=300, s_max_pu=50, phase_shift=shift)
    for column, value in transformer.items():
        network.transformers.loc["t1", column] = value
    network.add("Generator", "plant", bus="high0", p_nom=500, marginal_cost=10)
    network.add("Load", "town", bus="low2", p_set=120)
    return network


# Where PyPSA shifts phases itself nothing is rewritten, so one case stands for all.
repeats = [pytest.mark.slow] * SHIFTS_PHASE


@pytest.mark.parametrize(
    ("shifts", "transformer", "helpers"),
    [
        pytest.param([150, 150, 150], {}, 0, marks=repeats),
        ([0, -5], {"tap_ratio": 1.05, "b": 0.01}, 1),
        pytest.param([150, 153, 146], {}, 2, marks=repeats),
        pytest.param([140, 0], {"type": "63 MVA 110/20 kV"}, 1, marks=repeats),
    ],
)
def test_optimiser_and_power_flow_both_give_the_shifted_flows(shifts, transformer, helpers):
    reference, network = two_levels(shifts, **transformer), two_levels(shifts, **transformer)
    reference.lpf()
    make_phase_shifts_count(network)
    assert len(network.buses) - len(reference.buses) == (0 if SHIFTS_PHASE else helpers)

    for solve in (network.optimize, network.lpf):
        solve()
        for table in ("lines", "transformers"):
            names = getattr(reference, table).index
            expected, found = (getattr(n, f"{table}_t").p0[names] for n in (reference, network))
            np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize(("shifts", "transformer"), [([150], {}), ([0, 5], {"active": False})])
def test_a_shift_outside_every_mesh_costs_no_helper(shifts, transformer):
    network = two_levels(shifts, **transformer)
    make_phase_shifts_count(network)
    assert len(network.buses) == 6
