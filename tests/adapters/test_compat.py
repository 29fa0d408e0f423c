"""The private names that we rely on are still there, and their loss sends a model to stock PyPSA."""

import re
from pathlib import Path

import pytest

import pypsa_ward
from pypsa_ward import optimize
from pypsa_ward.adapters.linopy import compat as linopy_compat
from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.model.component_rows import ComponentModel
from tests.grids import note, stock, triangle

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
    assert not gone, f"{gone} are gone from this version; mend adapters/*/compat.py"
    assert compat.modelled_rows(n, n.model).tolist() == [0, 1]
    assert linopy_compat.label_counts(n.model)[0] == n.model.nvars


def test_only_the_compat_modules_touch_another_librarys_private_names():
    for path in Path(pypsa_ward.__file__).parent.rglob("*.py"):
        source = path.read_text("utf-8")
        own = set(re.findall(r"def (_\w+)", source)) | {"_replace", "_asdict", "_fields"}  # of named tuples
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
