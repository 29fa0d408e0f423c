import gc
import logging
import os
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    seen = set()
    for item in items:
        if item.get_closest_marker("slow_beyond_one"):
            if item.originalname in seen:
                item.add_marker(pytest.mark.slow)
            seen.add(item.originalname)


def pytest_collection_finish():
    """PyPSA makes millions of short-lived objects, and looking for cycles among them is slow."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data beside the checkout."""
    if not SHARED.is_dir():
        if os.environ.get("CI"):
            pytest.fail(f"the reference data is missing: {SHARED}")
        pytest.skip("needs the reference data in ../shared")
    return SHARED


@pytest.fixture(autouse=True)
def _quiet_solvers(caplog):
    for name in ("pypsa", "linopy"):
        caplog.set_level(logging.ERROR, logger=name)
