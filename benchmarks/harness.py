"""Run each measurement alone in a fresh process, and keep the results in a CSV file that a rerun resumes."""

import argparse
import json
import logging
import multiprocessing
import os
import resource
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

HERE = Path(__file__).resolve().parent
SHARED = Path(os.environ.get("PYPSA_WARD_DATA", HERE.parents[1] / "shared"))
HEADLINE = ["1354pegase", "1888rte", "2383wp", "2736sp", "3120sp"]


def parser(description: str | None, cases: list[str]) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("cases", nargs="*", default=cases, help="instance names or paths of case files")
    arguments.add_argument("--results", type=Path, default=HERE / "results", help="where the CSV files go")
    arguments.add_argument("--memory", type=float, default=16, help="address-space limit per run, in GB")
    return arguments


def instances() -> list[str]:
    """The paper's 20 instances, smallest first."""
    return list(pd.read_csv(SHARED / "paper" / "table1_systems.csv")["case"])


def case_path(case: str) -> Path:
    return Path(case) if Path(case).exists() else SHARED / "cases" / f"{case}.json.gz"


def geometric_mean(ratios: pd.Series) -> float:
    return float(np.exp(np.log(ratios.astype(float)).mean()))


@contextmanager
def stopwatch(row: dict[str, Any], column: str = "seconds") -> Iterator[None]:
    started = time.perf_counter()
    yield
    row[column] = time.perf_counter() - started


class Results:
    """One CSV file of measurements, each under a key."""

    def __init__(self, arguments: argparse.Namespace, name: str) -> None:
        self.path: Path = arguments.results / f"{name}.csv"
        self.memory = arguments.memory
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self.rows = pd.read_csv(self.path, index_col="key").to_dict("index") if self.path.exists() else {}

    def measure(
        self, job: Callable[..., dict[str, Any]], *inputs: Any, timeout: float = 7200
    ) -> dict[str, Any]:
        """``job(*inputs)`` and its ``peak_mb``, or an ``error``; from the file if it is there."""
        key = json.dumps([job.__name__, *inputs])
        if key not in self.rows:
            self.rows[key] = _isolated(job, inputs, self.memory, timeout)
            temporary = self.path.with_suffix(".tmp")
            pd.DataFrame.from_dict(self.rows, orient="index").to_csv(temporary, index_label="key")
            temporary.replace(self.path)
            print(key, self.rows[key], flush=True)
        return {column: value for column, value in self.rows[key].items() if not pd.isna(value)}


def _isolated(
    job: Callable[..., dict[str, Any]], inputs: tuple[Any, ...], memory: float, timeout: float
) -> dict[str, Any]:
    context = multiprocessing.get_context("fork")  # the parent has only imported, so the child starts clean
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_child, args=(theirs, job, inputs, memory))
    process.start()
    theirs.close()
    try:
        return ours.recv() if ours.poll(timeout) else {"error": f"no result in {timeout:.0f} s"}
    except EOFError:
        return {"error": "the process died"}
    finally:
        process.kill()
        process.join()


def _child(
    pipe: Connection, job: Callable[..., dict[str, Any]], inputs: tuple[Any, ...], memory: float
) -> None:
    with suppress(ValueError):  # the shell's limit is lower, and stays
        resource.setrlimit(resource.RLIMIT_AS, (int(memory * 2**30),) * 2)
    for name, level in {"pypsa": logging.ERROR, "linopy": logging.ERROR, "pypsa_ward": logging.INFO}.items():
        logging.getLogger(name).setLevel(level)
    warnings.simplefilter("ignore")
    try:
        row = job(*inputs)
    except MemoryError:
        row = {"error": "out of memory"}
    pipe.send(row | {"peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024})
