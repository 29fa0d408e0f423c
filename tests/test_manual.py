"""The code in the README and the manual runs, each page's blocks in order, and prints what the page shows."""

import logging
import re
import warnings
from pathlib import Path

import matplotlib
import pypsa
import pytest

import pypsa_ward

ROOT = Path(__file__).resolve().parents[1]
MANUAL = [page for page in sorted(ROOT.glob("docs/**/*.md")) if page.parent.name != "notebooks"]
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE)
PAGES = [page for page in [ROOT / "README.md", *MANUAL] if EXAMPLE.search(page.read_text("utf-8"))]
NEEDS = {"import pandapower": "pandapower", "from dask": "distributed"}


def marked(page):
    starts_a_cluster = "from dask" in page.read_text("utf-8")
    mark = pytest.mark.slow if starts_a_cluster else pytest.mark.thorough
    return pytest.param(page, marks=mark, id=page.relative_to(ROOT).with_suffix("").as_posix())


@pytest.mark.docs
@pytest.mark.parametrize("page", list(map(marked, PAGES)))
def test_the_code_runs_without_a_warning_of_ours(page, tmp_path, monkeypatch, request, capsys, caplog):
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    for sign, package in NEEDS.items():
        if sign in text:
            pytest.importorskip(package)
    if "scigrid_de()" in text:  # in place of PyPSA's download
        path = request.getfixturevalue("shared") / "pypsa" / "scigrid-de.nc"
        monkeypatch.setattr(pypsa.examples, "scigrid_de", lambda: pypsa.Network(path))
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.WARNING, "pypsa_ward")  # so that the level is restored afterwards
    with warnings.catch_warnings(action="error", category=pypsa_ward.WardWarning):
        for code, shown in EXAMPLE.findall(text):
            exec(compile(code, str(page), "exec"), namespace)
            printed = capsys.readouterr().out
            assert not shown or printed == shown


def test_no_page_has_python_code_that_is_not_run():
    assert not [page.name for page in MANUAL if "```py\n" in page.read_text("utf-8")]


def test_the_api_page_lists_every_public_name():
    listed = re.findall(
        r"^::: pypsa_ward\.(\S+)", (ROOT / "docs/reference/api.md").read_text("utf-8"), re.MULTILINE
    )
    plots = [f"plot.{name}" for name in pypsa_ward.plot.__all__]
    assert {*listed, "plot"} == {*pypsa_ward.__all__, *plots}
