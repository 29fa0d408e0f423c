import json
import subprocess
import sys

import netCDF4
import numpy as np
import pytest

from pypsa_ward.errors import WardError
from pypsa_ward.files import read_case

READ_UNDER_A_CAP = """
import resource, sys, time
from pypsa_ward import Plan, WardError, read_case
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**29, resource.getrlimit(resource.RLIMIT_AS)[1]))
for path in sys.argv[1:]:
    started = time.process_time()
    try:
        (Plan.load if path.endswith(".npz") else read_case)(path)
    except WardError as error:
        print(error if time.process_time() - started < 3 else "too slow")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
@pytest.mark.slow
def test_a_small_file_that_would_fill_the_memory_is_refused_at_once(tmp_path):
    with netCDF4.Dataset(tmp_path / "tables.nc", "w") as file:
        file.createDimension("snapshots", 10**5)
        file.createDimension("buses_i", 20)
        for number in range(100):  # none is large alone
            file.createVariable(f"v{number}", "f8", ("snapshots", "buses_i"), zlib=True)
    buses = {str(number): {"Load (MW)": 1} for number in range(2000)}
    (tmp_path / "long.json").write_text(json.dumps({"Parameters": {"Time (h)": 10**5}, "Buses": buses}))
    (tmp_path / "doubling.m").write_text("a = [1 2];\n" + "a = [a a];\n" * 40)
    np.savez_compressed(tmp_path / "plan.npz", lower=np.zeros(10**8, bool))
    workbook = pytest.importorskip("openpyxl").Workbook()
    workbook.active.title = "buses"
    workbook.active["A1"] = workbook.active["XFD1048576"] = "name"
    workbook.save(tmp_path / "corner.xlsx")
    paths = list(tmp_path.iterdir())
    run = subprocess.run(
        [sys.executable, "-c", READ_UNDER_A_CAP, *paths], capture_output=True, text=True, timeout=90
    )
    assert ["past the limit" in line for line in run.stdout.splitlines()] == [True] * len(paths), run


def test_a_user_sets_the_limit(instance, tmp_path, monkeypatch):
    (path := tmp_path / "case.json").write_text(json.dumps(instance))
    monkeypatch.setenv("PYPSA_WARD_MAX_GIB", "1e-6")
    with pytest.raises(WardError, match="limit of 1e-06 GiB"):
        read_case(path)
    assert len(read_case(path, max_gib=1).lines) == 1
