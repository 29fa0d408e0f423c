"""Nothing that we make has PyPSA or linopy complain."""

import logging
import warnings

import pypsa
import pytest

from pypsa_ward import demo_network, ward_reduce
from tests.grids import triangle


@pytest.fixture
def complaints(caplog, tmp_path):
    """Solves, saves and loads. Gives the lines logged, and where warnings came from."""

    def of(network, **options):
        caplog.clear()
        with caplog.at_level(logging.WARNING), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            ending = network.optimize(
                log_to_console=False, io_api="direct", include_objective_constant=False, **options
            )
            network.export_to_netcdf(tmp_path / "saved.nc")
            pypsa.Network(tmp_path / "saved.nc").consistency_check()
        assert ending == ("ok", "optimal")
        return caplog.messages, [(w.category, w.filename) for w in caught if not about_pypsas_code(w)]

    return of


def about_pypsas_code(warning):
    """That it uses what pandas or linopy are going to change, whatever the network."""
    return issubclass(warning.category, DeprecationWarning | FutureWarning)


@pytest.mark.thorough
def test_the_demo_network_and_its_reductions_cause_no_warning(complaints, caplog):
    network = demo_network(buses=50, hours=2)
    with caplog.at_level(logging.WARNING):
        network.consistency_check()
        ward_reduce(network, shape="mesh").consistency_check()
    assert caplog.messages == []
    # It has all the plants, and a limit that is open on one side.
    assert complaints(ward_reduce(network, shape="flat"), mip_rel_gap=0.1) == ([], [])


def test_a_hub_of_unbounded_capacity_causes_no_warning_and_keeps_the_optimum(complaints):
    n = triangle()
    n.add("Carrier", "AC")
    n.lines["carrier"] = "AC"
    n.add("Generator", "idle", bus="c", marginal_cost=500.0)
    n.generators["p_nom_extendable"] = True
    reduced = ward_reduce(n, shape="flat")
    assert len(reduced.links) > 1
    assert complaints(reduced) == ([], [])
    assert reduced.objective == pytest.approx(9200)
