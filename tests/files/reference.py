"""Optima found without the readers: straight from a file's data, with HiGHS."""

import highspy
import numpy as np

from pypsa_ward import add_commitment_constraints


def pypsa_cost(network):
    status = network.optimize(
        extra_functionality=add_commitment_constraints,
        include_objective_constant=False,
        log_to_console=False,
        io_api="direct",
        solver_options={"mip_rel_gap": 0},
    )
    assert status == ("ok", "optimal")
    return network.objective + network.meta.get("fixed_cost", 0)


def ucjl_cost(document):
    """Solve the model that the format's manual describes, less what the reader warns of."""
    parameters = document["Parameters"]
    hours = parameters.get("Time step (min)", 60) / 60
    periods = range(round(parameters["Time horizon (h)"] / hours))
    model = highspy.Highs()
    model.silent()
    model.setOptionValue("mip_rel_gap", 0)

    def at(value, t):
        return value[t] if isinstance(value, list) else value

    def variable(low, high, cost=0.0):
        return model.addVariable(low, high, cost)

    net = {}
    for name, bus in document["Buses"].items():
        for t in periods:
            load, penalty = (
                at(bus["Load (MW)"], t),
                at(parameters.get("Power balance penalty ($/MW)", 1000), t),
            )
            net[name, t] = variable(min(load, 0), max(load, 0), np.sign(load) * penalty) - load

    held = {(name, t): [] for name in document.get("Reserves", {}) for t in periods}
    for unit in document["Generators"].values():
        if unit.get("Type") == "Profiled":
            for t in periods:
                limits = at(unit.get("Minimum power (MW)", 0), t), at(unit["Maximum power (MW)"], t)
                net[unit["Bus"], t] += variable(*limits, at(unit["Cost ($/MW)"], t))
            continue
        before = unit["Initial status (h)"] / hours
        was_on, last = variable(before > 0, before > 0), variable(*[unit["Initial power (MW)"]] * 2)
        up, down = (unit.get(f"Minimum {kind}time (h)", 1) / hours for kind in ("up", "down"))
        ramp_up, ramp_down, at_start, at_stop = (
            unit.get(f"{key} limit (MW)", 1e4) for key in ("Ramp up", "Ramp down", "Startup", "Shutdown")
        )
        starts, stops, statuses = [], [], []
        for t in periods:
            points = [at(value, t) for value in unit["Production cost curve (MW)"]]
            costs = [at(value, t) for value in unit["Production cost curve ($)"]]
            on = model.addBinary()
            start, stop, paid = model.addBinary(), model.addBinary(), variable(0, np.inf, 1.0)
            tiers = zip(unit.get("Startup delays (h)", [1]), unit.get("Startup costs ($)", [0]), strict=False)
            for tier, (delay, cost) in enumerate(tiers):
                lag = round(delay / hours) if tier else 0
                if t - min(before, 0) >= lag:  # it pays if it has been off for the whole delay
                    model.addConstr(paid >= cost * (start - sum(statuses[max(t - lag, 0) : t])))
            statuses.append(on)
            starts.append(start)
            stops.append(stop)
            weights = [variable(0, 1, cost) for cost in costs]
            power = model.qsum(point * weight for point, weight in zip(points, weights, strict=True))
            model.addConstr(model.qsum(weights) == on)
            model.addConstr(on - was_on == start - stop)
            model.addConstr(model.qsum(starts[-round(up) :]) <= on)
            model.addConstr(model.qsum(stops[-round(down) :]) <= 1 - on)
            called = power
            for name in unit.get("Reserve eligibility", []):
                held[name, t].append(variable(0, np.inf))
                if document["Reserves"][name]["Type"].lower() == "spinning":
                    called = called + held[name, t][-1]
                else:
                    model.addConstr(
                        held[name, t][-1] <= unit["Non-spinning reserve capacity (MW)"] * (1 - on)
                    )
            model.addConstr(called <= points[-1] * on)
            model.addConstr(called - last <= ramp_up * was_on + at_start * start)
            model.addConstr(last - power <= ramp_down * on + at_stop * stop)
            if t or before > 0:  # its default formulation ramps the output above the minimum
                rise = power - last - points[0] * (on - was_on)
                model.addConstr(rise + called - power <= ramp_up)
                model.addConstr(-rise <= ramp_down)
            fixed = True if at(unit.get("Must run?"), t) else at(unit.get("Commitment status"), t)
            if fixed is not None:
                model.addConstr(on == int(fixed))
            if abs(before) + t < (up if before > 0 else down):
                model.addConstr(on == int(before > 0))
            net[unit["Bus"], t] += power
            was_on, last = on, power

    for (name, t), parts in held.items():
        reserve = document["Reserves"][name]
        penalty = reserve.get("Shortfall penalty ($/MW)", -1)
        missing = variable(0, np.inf if penalty >= 0 else 0, penalty)
        children = [own for own, entry in document["Reserves"].items() if entry.get("Parent") == name]
        nested = [part for child in children for part in held[child, t]]
        model.addConstr(model.qsum([missing, *parts, *nested]) >= at(reserve["Amount (MW)"], t))

    for load in document.get("Price-sensitive loads", {}).values():
        for t in periods:
            net[load["Bus"], t] -= variable(0, at(load["Demand (MW)"], t), -at(load["Revenue ($/MW)"], t))

    for unit in document.get("Storage units", {}).values():
        level = unit.get("Initial level (MWh)", 0)
        for t in periods:
            rate = {}
            for action in ("charge", "discharge"):
                runs = model.addBinary()
                rate[action] = variable(0, np.inf, at(unit[f"{action.title()} cost ($/MW)"], t))
                model.addConstr(rate[action] >= at(unit.get(f"Minimum {action} rate (MW)", 0), t) * runs)
                model.addConstr(rate[action] <= at(unit[f"Maximum {action} rate (MW)"], t) * runs)
            new = variable(at(unit.get("Minimum level (MWh)", 0), t), at(unit["Maximum level (MWh)"], t))
            gain = rate["charge"] * at(unit.get("Charge efficiency", 1), t)
            gain -= rate["discharge"] * (1 / at(unit.get("Discharge efficiency", 1), t))
            model.addConstr(new == hours * gain + level * (1 - at(unit.get("Loss factor", 0), t)))
            net[unit["Bus"], t] += rate["discharge"] - rate["charge"]
            level = new
        model.addConstr(level >= unit.get("Last period minimum level (MWh)", 0))
        model.addConstr(level <= unit.get("Last period maximum level (MWh)", 1e9))

    angle = {key: variable(-np.inf, np.inf) for key in net}
    for line in document["Transmission lines"].values():
        for t in periods:
            source, target = (line["Source bus"], t), (line["Target bus"], t)
            limit = at(line.get("Normal flow limit (MW)", np.inf), t)
            flow = variable(-limit, limit)
            if (penalty := at(line.get("Flow limit penalty ($/MW)", -1), t)) >= 0:
                flow = flow + variable(0, np.inf, penalty) - variable(0, np.inf, penalty)
            model.addConstr(flow == line["Susceptance (S)"] * (angle[source] - angle[target]))
            net[source] -= flow
            net[target] += flow
    for injection in net.values():
        model.addConstr(injection == 0)
    model.run()
    assert model.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return model.getObjectiveValue()
