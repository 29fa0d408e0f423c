"""The private names of pandapower that we rely on are still there."""

from importlib import import_module

import pytest

from pypsa_ward.adapters.pandapower import compat

networks = pytest.importorskip("pandapower.networks")

FUNCTIONS = {
    "auxiliary": ["_add_dcline_gens", "_init_rundcopp_options"],
    "pd2ppc": ["_pd2ppc"],
    "results": ["_extract_results", "get_relevant_elements", "init_results"],
}
ENTRIES = ["_options", "_is_elements", "_pd2ppc_lookups", "_gen_order", "_impedance_bb_switches"]
GONE = "{} are gone from this version of pandapower; mend adapters/pandapower/compat.py"


def test_pandapower_still_has_the_private_names_that_we_use():
    gone = [
        f"{module}.{name}"
        for module, names in FUNCTIONS.items()
        for name in names
        if not hasattr(import_module(f"pandapower.{module}"), name)
    ]
    assert not gone, GONE.format(gone)
    compat.convert(net := networks.example_simple(), 2.0)
    gone = [name for name in ENTRIES if name not in net]
    gone += [key for key in ("bus", "branch", "aux") if key not in net.get("_pd2ppc_lookups", {})]
    assert not gone, GONE.format(gone)
