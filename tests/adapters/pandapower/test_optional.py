"""Without pandapower, the adapter imports and says how to get it."""

import sys

import pypsa
import pytest

from pypsa_ward import WardError
from pypsa_ward.adapters.pandapower import from_pandapower, is_pandapower, to_pandapower


@pytest.mark.parametrize("convert", [from_pandapower, to_pandapower])
def test_asking_for_pandapower_says_how_to_install_it(convert, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandapower", None)
    network = pypsa.Network()
    assert not is_pandapower(network)
    with pytest.raises(WardError, match=r"pip install '\.\[pandapower\]'.*holds PyPSA at 1\.2"):
        convert(network)
