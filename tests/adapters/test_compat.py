"""The private names that we rely on are still there, and their loss sends a model to stock PyPSA."""

import re
import sys
import threading
import warnings
from pathlib import Path

import pytest

import pypsa_ward
from pypsa_ward import WardWarning, optimize, optimize_batch, ward_plan, ward_reduce
from pypsa_ward.adapters.linopy import compat as linopy_compat
from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.model.from_linopy import ComponentModel
from tests.grids import note, stock, through_reduction, triangle

PRIVATE = re.compile(r"(?<!self)(?<!cls)\._(?!_)[a-z]\w*")


def test_pypsa_and_linopy_still_have_the_private_names_that_we_use():
    n = stock(triangle())
    used = [
        "_objective",
        "_objective_constant",
        "_multi_invest",
        "_linearized_uc",
        "_model",
        "_snapshots_data",
    ]
    gone = [name for name in used if not hasattr(n, name)]
    gone += [name for name in ("_xCounter", "_cCounter") if not hasattr(n.model, name)]
    gone += ["SubNetwork._n"] * (not hasattr(n.sub_networks.obj.iloc[0], "_n"))
    gone += ["the big M"] * (not hasattr(n.c.generators, "_infer_committable_big_m_scale"))
    assert not gone, f"{gone} are gone from this version; mend adapters/*/compat.py"
    assert compat.modelled_rows(n, n.model).tolist() == [0, 1]
    assert linopy_compat.label_counts(n.model)[0] == n.model.nvars


def test_only_the_compat_modules_touch_another_librarys_private_names():
    for path in Path(pypsa_ward.__file__).parent.rglob("*.py"):
        source = path.read_text("utf-8")
        public = {"_replace", "_asdict", "_fields", "_exit"}  # of named tuples, and of the module os
        own = set(re.findall(r"def (_\w+)", source)) | public
        foreign = {name for name in PRIVATE.findall(source) if name[1:] not in own}
        assert path.name in ("compat.py", "hdf5.py") or not foreign, f"{path} uses {foreign}"


@pytest.mark.parametrize("renamed", ["Generator-p", "Bus-nodal_balance"])
def test_a_name_that_a_newer_pypsa_lacks_sends_the_model_to_stock_pypsa(monkeypatch, renamed):
    positions = ComponentModel._positions

    def without(model, parts, name, *rest):
        return positions(model, parts, "gone" if name == renamed else name, *rest)

    monkeypatch.setattr(ComponentModel, "_positions", without)
    optimize(n := triangle(), extra_functionality=lambda *given: None)
    assert (note(n)["reason"], n.objective) == ("unfamiliar_model", pytest.approx(9200))


@pytest.mark.parametrize("call", [optimize, ward_reduce, lambda n: ward_plan(n).apply(n)])
@pytest.mark.parametrize("closes_a_loop", [True, False])
def test_an_inactive_branch_gets_a_warning_just_where_stock_pypsa_is_wrong(call, closes_a_loop):
    n = triangle()
    n.add("Bus", "d", v_nom=380.0)
    n.add("Line", "out", bus0="a", bus1="c" if closes_a_loop else "d", x=5.0, r=1.0, s_nom=50, active=False)
    stock_is_wrong = stock(n).objective != pytest.approx(9200)
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always", WardWarning)
        call(n)
    assert any("wrong voltage law" in str(warning.message) for warning in seen) == stock_is_wrong


def test_a_clone_and_its_original_each_keep_their_own_sub_networks():
    n = triangle()
    n.determine_network_topology()
    twin = compat.clone(n)
    for network in (n, twin):
        assert network.sub_networks["obj"].iloc[0].n is network
    twin.sub_networks["carrier"] = "DC"
    assert n.sub_networks["carrier"].tolist() == ["AC"]


def test_what_a_user_has_attached_to_the_network_need_not_be_copyable():
    n, config = triangle(), {"solving": {"lock": threading.Lock()}}
    n.config, n.meta = config, {"log": sys.stderr, "run": (run := {"name": "test"})}
    assert through_reduction(n).objective == pytest.approx(9200)
    assert optimize(n) == ("ok", "optimal")
    assert (note(n)["route"], n.objective) == ("ptdf", pytest.approx(9200))
    assert n.config is config and n.meta["log"] is sys.stderr and n.meta["run"] is run


@pytest.mark.parametrize("options", [{}, {"transmission_losses": 2}, {"branch_outages": ["ab"]}])
@pytest.mark.thorough
def test_a_solved_network_reaches_the_worker_of_a_batch(tmp_path, options):
    expected = triangle(rating=200)
    if "branch_outages" in options:
        expected.optimize.optimize_security_constrained(branch_outages=expected.lines.index[:1])
    else:
        expected.optimize(**options)
    table = optimize_batch({"again": stock(triangle(rating=200))}, tmp_path, **options)
    assert table.objective["again"] == pytest.approx(expected.objective)
