import functools
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

from pypsa_ward import WardError, WardWarning, demo_network, optimize_batch, read_case, verify
from pypsa_ward.adapters.pypsa.identity import question
from tests.grids import triangle

RELAXED = {"linearized_unit_commitment": True}


def scenario(load):
    network = demo_network(buses=50, hours=2)
    network.loads_t.p_set *= load
    return network


def small(load):
    """At a `load` of 1 it costs 9,200, and each further MW is dear."""
    network = triangle()
    network.loads_t.p_set["d"] = [100.0 * load] * 2
    return network


@pytest.fixture(scope="module")
def scenarios():
    return {"mild": scenario(0.9), "../cold": scenario(1.1)}


@pytest.fixture(scope="module")
def stock(scenarios):
    copies = {name: network.copy() for name, network in scenarios.items()}
    for network in copies.values():
        network.optimize(**RELAXED, log_to_console=False)
    return {name: pytest.approx(network.objective, rel=1e-7) for name, network in copies.items()}


class Recording(ThreadPoolExecutor):
    """Solves in this process, and remembers the options of each task."""

    def __init__(self):
        super().__init__(1)
        self.options = []

    def submit(self, function, network, options):
        self.options.append(options)
        return super().submit(function, network, options)


@pytest.fixture
def executor():
    with Recording() as pool:
        yield pool


@pytest.fixture
def batch(executor, tmp_path):
    return functools.partial(optimize_batch, folder=tmp_path, executor=executor, workers=1, **RELAXED)


@pytest.mark.slow
def test_results_equal_stock_pypsas_and_seed_the_next(batch, executor, scenarios, stock, tmp_path):
    table = batch(scenarios)
    assert table["objective"].to_dict() == stock
    assert {Path(file).parent for file in table["file"]} == {tmp_path}
    first = read_case(table.loc["mild", "file"])
    assert verify(first).ok and scenarios["mild"].generators_t.p.empty
    binding = first.meta["pypsa_ward_solution"]["binding_limits"]
    assert binding and executor.options[1]["seed_limits"] == [tuple(limit) for limit in binding]


def test_a_rerun_resumes_but_never_serves_a_stale_result(batch):
    one = {"case": small(1.0)}
    first = batch(one).loc["case"]
    again = batch({"case": small(1.0)}).loc["case"]
    assert again["resumed"] and again.drop("resumed").equals(first.drop("resumed"))

    Path(first["file"]).write_bytes(b"damaged")
    assert not batch(one).loc["case", "resumed"]
    assert batch({"case": small(1.1)}).loc["case", "objective"] == pytest.approx(9200 + 2 * 10 * 100)
    assert batch({"case": small(10)}).loc["case", "condition"] == "infeasible"
    assert not Path(first["file"]).exists()


@pytest.mark.thorough
def test_any_change_of_data_or_options_is_a_new_question():
    network = scenario(1.0)
    assert question(network, {}) == question(scenario(1.0), {})
    ratings = pd.Series(1.0, range(1000))
    asked = [question(network, options) for options in ({}, RELAXED, {"emergency_ratings": ratings})]
    ratings[500] = 2.0
    asked.append(question(network, {"emergency_ratings": ratings}))
    for frame, column in (
        (network.lines, "x"),
        (network.loads_t.p_set, "town 45"),
    ):
        frame.loc[frame.index[1], column] *= 1 + 1e-12
        asked.append(question(network, {}))
    network.snapshot_weightings["objective"] = 2.0
    asked.append(question(network, {}))
    network.generators.loc["gas 0", "p_max_pu"] = 0.5
    asked.append(question(network, {}))
    network.generators_t.p_max_pu["gas 0"] = 1.0  # the default, which overrides the static value
    asked.append(question(network, {}))
    network.generators.loc["gas 0", "bus"] = "town 45"
    asked.append(question(network, {}))
    network.lines.loc[network.lines.index[0], "type"] = kind = "Al/St 240/40 4-bundle 380.0"
    asked.append(question(network, {}))
    network.line_types.loc[kind, "x_per_length"] *= 2  # no file of PyPSA's holds this, or the risk preference
    asked.append(question(network, {}))
    network.set_scenarios({"wet": 0.5, "dry": 0.5})
    for omega in (0.2, 0.8):
        network.set_risk_preference(alpha=0.9, omega=omega)
        asked.append(question(network, {}))
    assert len(set(asked)) == len(asked)
    assert question(network, {"extra_functionality": print}) is None


def test_a_failed_scenario_is_reported_and_the_rest_are_kept(batch, tmp_path_factory):
    inputs = tmp_path_factory.mktemp("inputs")
    small(1.0).export_to_netcdf(inputs / "mild.nc")
    broken = small(1.0)
    broken.lines.loc["ab", "bus0"] = "nowhere"
    table = batch({"missing": inputs / "missing.nc", "broken": broken, "mild": inputs / "mild.nc"})
    assert table["status"].tolist() == ["error", "error", "ok"]
    assert "'ab'" in table.loc["broken", "error"]
    assert table.loc["mild", "objective"] == pytest.approx(9200)


def test_files_that_are_not_results_are_never_overwritten(batch, scenarios, tmp_path):
    (tmp_path / "mild.nc").write_text("mine")
    with pytest.raises(WardError, match="overwritten"):
        batch(scenarios)
    with pytest.raises(WardError, match="share a file"):
        batch({"a": scenarios["mild"], "A": scenarios["mild"]})
    assert (tmp_path / "mild.nc").read_text() == "mine"


class Fatal:
    """Ends the process that unpickles it, as a lack of memory would."""

    def __reduce__(self):
        return os._exit, (1,)

    def __deepcopy__(self, memo):
        return self


@pytest.mark.slow
def test_a_dead_process_loses_only_its_own_scenario(scenarios, stock, tmp_path):
    fatal = scenario(1.0)
    fatal._fatal = Fatal()
    table = optimize_batch({"fatal": fatal} | scenarios, tmp_path, workers=1, **RELAXED)
    assert "worker died" in table.loc["fatal", "error"]
    assert table["objective"].drop("fatal").to_dict() == stock


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_serial_results(scenarios, stock, tmp_path):
    distributed = pytest.importorskip("distributed")
    marker = str(tmp_path / "died")

    def die_once(network, snapshots):
        try:
            os.close(os.open(marker, os.O_CREAT | os.O_EXCL))
        except FileExistsError:
            return
        os._exit(1)

    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path / "dask"),
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        table = optimize_batch(
            scenarios,
            tmp_path,
            executor=client.get_executor(),
            workers=2,
            extra_functionality=die_once,
            **RELAXED,
        )
    assert Path(marker).exists()
    assert table["objective"].to_dict() == stock


@pytest.mark.slow
def test_a_workers_warning_reaches_the_caller_and_comes_again_with_a_resumed_result(tmp_path):
    for resumed in (False, True):
        with pytest.warns(WardWarning, match="Scenario 'a': .* Did you mean 'linearized_unit_commitment'"):
            table = optimize_batch({"a": triangle()}, tmp_path, linearised_unit_commitment=True)
        assert table.loc["a", ["objective", "resumed"]].tolist() == [pytest.approx(9200), resumed]
