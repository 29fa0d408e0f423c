"""Pickles and a batch folder that the first release wrote, with PyPSA 1.2.4, for `original.nc`."""

import gzip
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pypsa
import pytest

import pypsa_ward as ward

FOLDER = Path(__file__).parent / "stored" / "format1"
SAME_PYPSA = pypsa.__version__ == "1.2.4"


def load(name, holds_pandas=False):
    try:
        return pickle.loads(gzip.decompress((FOLDER / "pickles" / f"{name}.pickle.gz").read_bytes()))
    except Exception as error:
        if holds_pandas and not SAME_PYPSA and "pypsa_ward" not in str(error):
            pytest.skip(f"pandas or PyPSA cannot read its own older pickle: {error!r}")
        raise


def test_a_pickled_plan_reduces_as_a_new_one_does():
    original = pypsa.Network(FOLDER / "original.nc")
    old, new = load("plan").apply(original), ward.ward_plan(original, margin=0.05).apply(original)
    assert ward.summary(old).to_frame().equals(ward.summary(new).to_frame())


def test_pickled_screeners_screen_a_pickled_grid():
    (box, lp), (grid, limits) = load("screeners"), load("grid")
    assert isinstance(grid, ward.Grid) and isinstance(limits, ward.ActiveLimits)
    assert lp == ward.LPScreener(effort=10)
    np.testing.assert_array_equal(box.screen(grid).upper, limits.upper)
    assert lp.screen(grid).upper.any() and not (lp.screen(grid).upper & ~limits.upper).any()


def test_a_pickled_report_still_tells_what_failed():
    report = load("report", holds_pandas=True)
    assert isinstance(report, ward.Report) and not report.ok and report.worst_branch == "weak"
    assert "3 MW over its limit" in str(report)


def test_a_pickled_summary_still_prints():
    summary = load("summary", holds_pandas=True)
    assert isinstance(summary, ward.Summary) and "buses 22 -> 13" in str(summary)
    np.testing.assert_allclose(summary.split_factors.sum(axis=1), 1.0)


def test_a_batch_folder_opens_and_resumes(tmp_path):
    folder = shutil.copytree(FOLDER / "batch", tmp_path / "batch")
    stored = ward.read_case(folder / "only.nc")
    assert ward.verify(stored).ok
    with ThreadPoolExecutor(1) as executor:
        row = ward.optimize_batch({"only": FOLDER / "original.nc"}, folder, executor=executor).loc["only"]
    assert row["resumed"] == SAME_PYPSA  # another version of PyPSA is another question
    assert row["objective"] == pytest.approx(stored.objective)
