"""The code in the README and the manual runs: each page's blocks in order, in one namespace."""

import re
import warnings
from pathlib import Path

import matplotlib
import pytest

import pypsa_ward

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(page.read_text("utf-8"))
]


@pytest.mark.docs
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.thorough
def test_the_code_runs_without_a_warning_of_ours(page, tmp_path, monkeypatch):
    code = "\n".join(BLOCK.findall(page.read_text("utf-8")))
    if "import pandapower" in code:
        pytest.importorskip("pandapower")
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("error", pypsa_ward.WardWarning)
        exec(compile(code, str(page), "exec"), {"__name__": "__main__"})


def test_the_interface_page_lists_every_public_name():
    listed = set(
        re.findall(
            r"^::: pypsa_ward\.(\w+)", (ROOT / "docs" / "interface.md").read_text("utf-8"), re.MULTILINE
        )
    )
    assert listed == set(pypsa_ward.__all__)
