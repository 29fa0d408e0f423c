"""``time_series`` in plans and batches, against a loop of ``rundcopp``."""

from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from pypsa_ward import WardError, optimize_batch, ward_plan
from tests.adapters.pandapower.nets import rundcopp, triangle


def demand(*p_mw):
    return {"load.p_mw": pd.DataFrame({0: p_mw}, dtype=float)}


def cost_of(*p_mw, without=()):
    net = triangle()
    net.line.loc[list(without), "in_service"] = False
    total = 0.0
    for value in p_mw:
        net.load["p_mw"] = float(value)
        total += rundcopp(net).res_cost
    return pytest.approx(total, rel=1e-5)


def run(folder, scenarios, **options):
    with ThreadPoolExecutor(1) as pool:
        return optimize_batch(scenarios, folder, executor=pool, workers=1, **options)


def test_plan_spans_several_series_of_one_net():
    net = triangle()
    plan = ward_plan(net, time_series=[demand(40, 50), demand(120, 140)])
    reduced = plan.apply(net, time_series=demand(60, 130))
    reduced.optimize()
    assert reduced.objective == cost_of(60, 130)
    with pytest.raises(WardError, match="one for each"):
        ward_plan([net] * 3, time_series=[demand(40), demand(50)])


def test_batch_solves_again_only_where_the_series_changed(tmp_path):
    scenarios = dict.fromkeys("ab", triangle())
    assert list(run(tmp_path, scenarios, time_series=demand(60, 130)).objective) == [cost_of(60, 130)] * 2
    table = run(tmp_path, scenarios, time_series={"a": demand(60, 130), "b": demand(70, 90)})
    assert list(table.resumed) == [True, False]
    assert table.objective["b"] == cost_of(70, 90)
    with pytest.raises(WardError, match="no scenario"):
        run(tmp_path, scenarios, time_series={"c": demand(1)})


def test_batch_takes_outages_by_index(tmp_path):
    table = run(tmp_path, {"a": triangle()}, time_series=demand(65), branch_outages=[1])
    assert table.objective["a"] == cost_of(65, without=[1])
