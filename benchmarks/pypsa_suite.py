"""A pytest plugin that gives every network in PyPSA's own tests the accessor of `ward_reduce`.

pytest -p benchmarks.pypsa_suite test/test_lopf*.py   # in PyPSA's source, with this checkout on PYTHONPATH

Those tests build their networks step by step, so there is no place for the line. So each network starts
out as the line would leave one from which nothing was removed.
"""

import pypsa
import pytest

from pypsa_ward.adapters.pypsa.record import FORMAT, REDUCTION
from pypsa_ward.full_grid import FullGrid
from pypsa_ward.reduce.attach import attach


@pytest.fixture(autouse=True, scope="session")
def _with_our_accessor():
    initialise = pypsa.Network.__init__

    def accelerated(network, *args, **kwargs):
        initialise(network, *args, **kwargs)
        network.meta[REDUCTION] = {"format": FORMAT, "grid": None}
        attach(network, FullGrid(network, network, accelerated=True))
        del network.meta[REDUCTION]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pypsa.Network, "__init__", accelerated)
        yield
