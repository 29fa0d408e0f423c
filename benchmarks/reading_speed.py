"""Time and memory of `read_case` for one week and for ten weeks of a network.

python -m benchmarks.reading_speed ../shared/pypsa/scigrid-de.nc
"""

import argparse
import logging
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from pypsa_ward import read_case

WRITERS = {
    "nc": pypsa.Network.export_to_netcdf,
    "h5": pypsa.Network.export_to_hdf5,
    "csv": pypsa.Network.export_to_csv_folder,
    "xlsx": pypsa.Network.export_to_excel,
}


def write(source: Path, weeks: int, path: Path) -> None:
    """Repeat the network's series, with noise so that they pack no better than real ones."""
    network, rng = read_case(source), np.random.default_rng(0)
    series = {
        (c.name, key): frame for c in network.components for key, frame in c.dynamic.items() if frame.size
    }
    network.set_snapshots(pd.date_range("2030-01-01", periods=168 * weeks, freq="h"))
    for (kind, key), frame in series.items():
        values = frame.to_numpy()[np.arange(168 * weeks) % len(frame)]
        values = values * rng.uniform(0.9, 1.0, values.shape)
        network.components[kind].dynamic[key] = pd.DataFrame(values, network.snapshots, frame.columns)
    WRITERS[path.suffix[1:]](network, path)


def measure(path: Path) -> tuple[float, float]:
    """Return the processor's seconds and the growth of the peak memory in MB, on Linux."""
    before, started = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    read_case(path)
    return time.process_time() - started, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1e3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", type=Path)
    parser.add_argument("--formats", nargs="+", choices=WRITERS, default=["nc", "h5", "csv"])
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)

    def apart(function, *values):  # in a new process, whose peak memory is its own
        with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
            return pool.submit(function, *values).result()

    pypsa.Network()  # the first one loads PyPSA's tables of attributes
    print("| format | weeks | MB on disk | seconds | MB of memory |\n|---|---|---|---|---|")
    for suffix in arguments.formats:
        for weeks in (1, 10):
            with tempfile.TemporaryDirectory() as folder:
                apart(write, arguments.network, weeks, path := Path(folder) / f"network.{suffix}")
                size = sum(file.stat().st_size for file in Path(folder).rglob("*") if file.is_file())
                seconds, memory = apart(measure, path)
            print(f"| {suffix} | {weeks} | {size / 1e6:.0f} | {seconds:.1f} | {memory:.0f} |", flush=True)


if __name__ == "__main__":
    main()
