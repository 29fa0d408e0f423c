"""`optimize_batch`."""

import logging
import os
import warnings
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from functools import partial
from typing import Any

import pandas as pd
import pypsa

from pypsa_ward.adapters.inputs import as_network, own_names
from pypsa_ward.adapters.pypsa.compat import make_picklable
from pypsa_ward.adapters.pypsa.export import unexported
from pypsa_ward.adapters.pypsa.identity import question
from pypsa_ward.batch.folder import Folder
from pypsa_ward.batch.processes import SeparateProcesses
from pypsa_ward.batch.worker import FIGURES, NETCDF_LOCK, solve_scenario
from pypsa_ward.errors import WardError, WardWarning
from pypsa_ward.files import read_case
from pypsa_ward.methods.progress import Bar
from pypsa_ward.reduce.attach import clone_with_its_grid
from pypsa_ward.solve.remote_warnings import this_process

logger = logging.getLogger("pypsa_ward")

_COLUMNS = ["status", "condition", *FIGURES, "resumed", "file", "error"]
_SEEDING = 8  # the latest scenarios whose binding limits start the next; all of them would bloat it


def optimize_batch(
    scenarios: Mapping[Any, Any],
    folder: str | os.PathLike[str],
    *,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    time_series: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """Run `optimize` on many scenarios in parallel, and save each solved network as it finishes.

    The limits that bind in finished scenarios seed the later ones. A scenario that fails is reported, and
    the others go on. A rerun solves only what is missing, has failed, or has changed in data or options.

    Parameters
    ----------
    scenarios : mapping
        From a name to a ``pypsa.Network``, a pandapower net or the path of a case. None is changed.
    folder : path
        Gets ``<name>.nc`` and ``<name>.receipt`` for each solved scenario.
    executor : concurrent.futures.Executor, optional
        Such as a Dask client's ``get_executor()``. The default is local processes, for which a script
        needs the usual ``if __name__ == "__main__":``.
    workers : int, optional
        How many scenarios are in flight at once. The default is the number of this machine's processors.
    progress : bool, optional
        Whether to show a progress bar. By default, only on a terminal.
    time_series : mapping, optional
        For pandapower nets: the series for all of them, as for `from_pandapower`, or a mapping from the
        names of scenarios to their own.
    **options
        For `optimize`. With a function among them, such as `extra_functionality`, nothing is resumed,
        because there is no telling whether it has changed.

    Returns
    -------
    pandas.DataFrame
        A row per scenario. ``status`` is ``"ok"``, ``"warning"`` (no schedule; see ``condition``) or
        ``"error"`` (see ``error``). The other columns are ``objective``, ``bound``, ``gap``, ``shed_mwh``,
        ``seconds``, ``resumed`` and ``file``.

    Examples
    --------
    >>> table = optimize_batch({"mild": mild, "cold": cold}, "results", branch_outages="all")
    >>> solved = read_case(table.loc["cold", "file"])
    """
    if not isinstance(scenarios, Mapping):
        raise WardError(
            f"scenarios must map names to networks or paths, not be a {type(scenarios).__name__}."
        )
    if workers is not None and workers < 1:
        raise WardError(f"workers must be at least 1, not {workers}.")
    if executor is not None and not isinstance(executor, Executor):
        raise WardError(
            "executor must be a concurrent.futures.Executor; for Dask pass client.get_executor()."
        )

    series = _series_by_scenario(time_series, scenarios)
    pool = executor or SeparateProcesses()
    batch = _Batch(Folder(folder, scenarios), pool, _settled(options), series)
    rows: dict[Any, dict[str, Any]] = {}
    try:
        finished = batch.run(scenarios, workers or os.cpu_count() or 1)
        hidden = None if progress is None else not progress
        for name, row in Bar(finished, total=len(scenarios), unit="scenario", disable=hidden):
            rows[name] = {"resumed": False} | row
            for text in row.get("warnings", ()):
                warnings.warn(f"Scenario {name!r}: {text}", WardWarning, stacklevel=2)
            if row["status"] != "ok":
                logger.warning("Scenario %r has no result: %s", name, row.get("error", row["condition"]))
    finally:
        for task in batch.in_flight:
            task.cancel()
        if executor is None:
            pool.shutdown(wait=not batch.in_flight)
    index = pd.Index(list(scenarios), name="scenario", tupleize_cols=False)
    return pd.DataFrame([rows[name] for name in scenarios], index=index, columns=_COLUMNS)


def _settled(options: dict[str, Any]) -> dict[str, Any]:
    """With iterators read out, and with this process's PyPSA defaults, which a worker would not know."""
    settled = {name: list(value) if isinstance(value, Iterator) else value for name, value in options.items()}
    for name in ("solver_name", "solver_options", "model_kwargs", "include_objective_constant"):
        if settled.get(name) is None:
            settled[name] = getattr(pypsa.options.params.optimize, name)
    if settled.get("log_to_console") is None and pypsa.options.params.optimize.log_to_console is not None:
        settled["log_to_console"] = pypsa.options.params.optimize.log_to_console
    return settled


def _series_by_scenario(time_series: Any, scenarios: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """One net's series are DataFrames, so a mapping of mappings can only be by scenario."""
    entries = list(time_series.values()) if isinstance(time_series, Mapping) else []
    if not entries or not all(isinstance(entry, Mapping | None) for entry in entries):
        return dict.fromkeys(scenarios, time_series)
    if unknown := [name for name in time_series if name not in scenarios]:
        raise WardError(f"time_series has an entry for {unknown[0]!r}, which is no scenario; check the name.")
    return dict(time_series)


def _read(scenario: Any, time_series: Any) -> pypsa.Network:
    """A network of the scenario that the batch may change."""
    if not isinstance(scenario, str | os.PathLike):
        return clone_with_its_grid(as_network(scenario, time_series))
    if time_series is not None:
        raise WardError("time_series= is for pandapower nets, not for paths; load the net and pass that.")
    return read_case(scenario)


class _Batch:
    """Hands scenarios to an executor a few at a time, so that later ones can learn from earlier ones."""

    def __init__(
        self, folder: Folder, executor: Executor, options: dict[str, Any], series: Mapping[Any, Any]
    ) -> None:
        self.folder, self.executor, self.options, self.series = folder, executor, options, series
        self.in_flight: dict[Future[Any], tuple[Any, str | None]] = {}  # the name and the question
        self.binding: deque[list[Any]] = deque(maxlen=_SEEDING)

    def run(self, scenarios: Mapping[Any, Any], workers: int) -> Iterator[tuple[Any, dict[str, Any]]]:
        """Each name with its row of the table, as they finish."""
        for name, scenario in scenarios.items():
            if row := self._start(name, scenario):
                yield name, row
            if len(self.in_flight) >= workers:
                yield from self._collect()
        while self.in_flight:
            yield from self._collect()

    def _start(self, name: Any, scenario: Any) -> dict[str, Any] | None:
        """Submit a scenario, or give its row at once if there is nothing to solve."""
        try:
            with NETCDF_LOCK:
                network = _read(scenario, self.series.get(name))
            options = dict(self.options)
            if "branch_outages" in options:  # the worker sees only the converted network
                options["branch_outages"] = own_names(scenario, options["branch_outages"], "branch_outages")
            asked = question(network, options)
        except Exception as error:  # one bad scenario must not end the batch
            self.folder.forget(name)
            return _failure(error)
        if outcome := self.folder.recall(name, asked):
            return self._success(name, outcome) | {"resumed": True}
        self.folder.forget(name)
        for what in unexported(network):
            logger.warning(
                "The file of scenario %r cannot hold %s; set that again after reading.", name, what
            )
        make_picklable(network)
        known = (self.options.get("seed_limits", ()), *self.binding)
        seeds = list(dict.fromkeys(tuple(limit) for limits in known for limit in limits))
        try:
            task = self.executor.submit(
                partial(solve_scenario, home=this_process()), network, options | {"seed_limits": seeds}
            )
        except BrokenExecutor as error:
            return _failure(error)
        self.in_flight[task] = name, asked
        return None

    def _collect(self) -> Iterator[tuple[Any, dict[str, Any]]]:
        for task in wait(self.in_flight, return_when=FIRST_COMPLETED).done:
            name, asked = self.in_flight.pop(task)
            try:
                row, netcdf = task.result()
                if netcdf is not None:
                    self.folder.store(name, asked, row, netcdf)
                    row = self._success(name, row)
            except Exception as error:  # one bad scenario must not end the batch
                row = _failure(error)
            yield name, row

    def _success(self, name: Any, outcome: dict[str, Any]) -> dict[str, Any]:
        self.binding.append(outcome.get("binding_limits", []))
        return outcome | {"file": str(self.folder.file(name))}


def _failure(error: Exception) -> dict[str, Any]:
    cause = f"{type(error).__name__}: {error}"
    if isinstance(error, BrokenExecutor):
        cause = (
            "A worker died. It may have run out of memory, or the script lacks `if __name__ == '__main__':`."
        )
    return {"status": "error", "condition": "error", "error": cause}
