"""Read, reduce, save, load, solve with stock PyPSA, expand and verify any case file.

python examples/solve_case.py 1354pegase.json.gz
"""

import argparse
import tempfile
import time
from pathlib import Path

import pypsa

from pypsa_ward import WardError, expand, read_case, summary, verify, ward_reduce


def solve_case(case: str) -> bool:
    network = read_case(case)
    reduced = ward_reduce(network)
    print(summary(reduced), end="\n\n")

    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "reduced.nc"
        reduced.export_to_netcdf(file)
        # From here to the solve, it is all stock PyPSA: this part could run on another machine.
        loaded = pypsa.Network(file)
        started = time.perf_counter()
        status, condition = loaded.optimize(
            linearized_unit_commitment=True,
            include_objective_constant=False,
            log_to_console=False,
            # On a large meshed equivalent, interior point is much quicker than simplex.
            solver_options={"solver": "ipm"} if len(loaded.lines) > 100 else {},
        )
    if status != "ok":
        print(f"No schedule: {condition}")
        return False

    print(f"Objective {loaded.objective:,.2f}, solved in {time.perf_counter() - started:.1f} s")
    report = verify(expand(loaded, network))
    print(report)
    return report.ok


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", help="a PyPSA, MATPOWER, pandapower or UnitCommitment.jl file")
    pypsa.options.general.allow_network_requests = False  # no look-up of PyPSA's latest version
    try:
        raise SystemExit(0 if solve_case(parser.parse_args().case) else 1)
    except WardError as error:
        raise SystemExit(f"error: {error}") from None
