"""What users do in `extra_functionality`. Each takes the network that is solved, and returns the callback."""

import numpy as np
import pandas as pd

CALLBACKS = {}


def callback(make):
    CALLBACKS[make.__name__] = make
    return make


@callback
def quota_by_closure(network):
    def add(_, snapshots):
        model = network.model
        model.add_constraints(model["Generator-p"].sel(name="b4 backup").sum() >= 7, name="quota")

    return add


@callback
def corridor(network):
    def add(n, snapshots):
        flows = n.model["Line-s"].sel(name=["l19", "l20"]).sum("name")
        n.model.add_constraints(flows <= 25.0, name="corridor")

    return add


@callback
def own_variable_and_cost(network):
    def add(n, snapshots):
        model = n.model
        peak = model.add_variables(lower=0, name="peak")
        model.add_constraints(model["Generator-p"].sel(name="g1") - peak <= 0, name="peak")
        model.objective = model.objective.expression + 30 * peak

    return add


@callback
def bookkeeping(network):
    """As PyPSA-Eur does: a row whose dual is to land in a new global constraint, and notes on the network."""

    def add(n, snapshots):
        n.model.add_constraints(
            n.model["Generator-p"].sel(name="g0").sum() <= 90, name="GlobalConstraint-own"
        )
        if not n.has_scenarios:
            n.add("GlobalConstraint", "own", type="", constant=90, sense="<=")
        n.generators["seen"] = True
        n.meta["snapshots seen"] = len(snapshots)
        n.generators_t["marked"] = pd.DataFrame(1.0, n.snapshots, n.generators.index[:1])

    return add


@callback
def looser_units(network):
    def edit(n, snapshots):
        limit = n.model.constraints["Generator-fix-p-upper"]
        limit.rhs = limit.rhs * 1.1

    return edit


@callback
def data_edited_too_late(network):
    """The model is built already, so this changes the tables and not the optimum."""

    def edit(n, snapshots):
        n.generators["marginal_cost"] *= 2
        n.lines["s_nom"] /= 2

    return edit


@callback
def reserve_margin(network):
    """As PyPSA-Eur's operational reserve: a variable for each unit and snapshot."""

    def add(n, snapshots):
        p = n.model["Generator-p"].sel(name=["b0 backup", "b8 backup", "g1"])
        reserve = n.model.add_variables(lower=0, coords=p.coords, name="Generator-r")
        n.model.add_constraints(reserve.sum("name") >= 130, name="reserve_margin")
        n.model.add_constraints(p + reserve <= 60, name="Generator-p-reserve-upper")

    return add


@callback
def own_binary(network):
    def add(n, snapshots):
        opened = n.model.add_variables(binary=True, name="opened")
        n.model.add_constraints(n.model["Generator-p"].sel(name="b8 backup") <= 150 * opened, name="opened")
        n.model.objective = n.model.objective.expression + 700 * opened

    return add


@callback
def wheeling_fee(network):
    def edit(n, snapshots):
        n.model.objective = n.model.objective.expression + 4 * n.model["Line-s"].sel(name="l20").sum()

    return edit


@callback
def imports_in_the_balance(network):
    def edit(n, snapshots):
        balance = n.model.constraints["Bus-nodal_balance"]
        bought = n.model.add_variables(lower=0, upper=2, coords=balance.rhs.coords, name="imports")
        balance.lhs = balance.lhs + bought
        n.model.objective = n.model.objective.expression + 40 * bought.sum()

    return edit


@callback
def ratings_removed(network):
    def edit(n, snapshots):
        n.model.remove_constraints("Line-fix-s-upper")

    return edit


@callback
def bounds_on_flows(network):
    def edit(n, snapshots):
        n.model["Line-s"].upper = 70.0

    return edit


@callback
def margin_on_all_lines(network):
    def add(n, snapshots):
        if "Line-s" in n.model.variables:
            n.model.add_constraints(n.model["Line-s"] <= 60.0, name="margin")

    return add


@callback
def fee_on_all_links(network):
    def add(n, snapshots):
        if "Link-p" in n.model.variables:
            n.model.objective = n.model.objective.expression + 0.5 * n.model["Link-p"].sum()

    return add


@callback
def reserve_from_all_generators(network):
    def add(n, snapshots):
        p = n.model["Generator-p"]
        reserve = n.model.add_variables(lower=0, upper=5, coords=p.coords, name="Generator-spare")
        short = n.model.add_variables(lower=0, name="short")
        n.model.add_constraints(reserve.sum("name") + short >= 200, name="spare")
        n.model.objective = n.model.objective.expression + 9 * short

    return add


@callback
def few_starts(network):
    def add(n, snapshots):
        if "Generator-start_up" in n.model.variables:
            starts, stops = n.model["Generator-start_up"], n.model["Generator-shut_down"]
            n.model.add_constraints(starts.sum("name") - stops.sum("name") <= 1, name="crew")

    return add


@callback
def bonus_for_running(network):
    """Costs on the switches of either sign, which the tables know nothing of."""

    def edit(n, snapshots):
        if "Generator-status" in n.model.variables:
            on, starts = (n.model[f"Generator-{name}"] for name in ("status", "start_up"))
            extra = (
                90 * on.isel(name=0).sum() - 400 * on.isel(name=-1).sum() - 150 * starts.isel(name=0).sum()
            )
            n.model.objective = n.model.objective.expression + extra

    return edit


@callback
def objective_in_thousands(network):
    def edit(n, snapshots):
        n.model.objective = 1e-3 * n.model.objective.expression

    return edit


@callback
def masked_floor(network):
    def add(n, snapshots):
        p = n.model["Generator-p"].sel(name=["b0 backup", "b4 backup"])
        chequered = p.labels.copy(data=np.indices(p.shape).sum(axis=0) % 2 == 0)
        n.model.add_constraints(p >= 3, name="floor", mask=chequered)

    return add
