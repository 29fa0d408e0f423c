"""Put a reduction, a schedule or a check into words and into facts."""

import pandas as pd
from pypsa import Network

from pypsa_ward.adapters.pypsa.record import SOLUTION
from pypsa_ward.adapters.pypsa.shedding import shed_energy
from pypsa_ward.adapters.pypsa.solution import solved_snapshots
from pypsa_ward.adapters.pypsa.tables import Tables
from pypsa_ward.cli.flags import with_flags
from pypsa_ward.cli.result import Exit, Result, one_line
from pypsa_ward.reduce.summary import summary
from pypsa_ward.results.congestion import by_limit
from pypsa_ward.results.verify import Report
from pypsa_ward.solve.diagnosis.causes import Diagnosis


def of_reduction(reduced: Network) -> Result:
    done = summary(reduced)
    facts = {
        "sizes": done.to_frame().to_dict("index"),
        "removed": done.removed.to_dict(),
        "active_branches": list(done.active_branches),
        "notes": done.notes,
        "seconds": done.seconds,
    }
    table = str(done).removesuffix("\n".join(done.notes))
    return Result([table + "\n".join(map(with_flags, done.notes))], facts)


def of_schedule(solved: Network) -> Result:
    """The bound, the gap and the time are known only after `optimize`."""
    note = solved.meta[SOLUTION]
    facts = {"cost": note["objective"], "constant_cost": _constant_cost(solved)}
    facts |= {key: note[key] for key in ("bound", "gap", "seconds") if key in note}
    facts["shed_mwh"] = shed_energy(Tables(solved, solved_snapshots(solved)))
    words = {
        "cost": "Cost       {:,.2f}",
        "constant_cost": "           plus a constant {:,.2f}" if facts["constant_cost"] else "",
        "bound": "Bound      {:,.2f}",
        "gap": "Gap        {:.4%}",
        "shed_mwh": "Shed load  {:,.2f} MWh",
        "seconds": "Time       {:.1f} s",
    }
    return Result([line.format(facts[key]) for key, line in words.items() if line and key in facts], facts)


def of_check(report: Report) -> Result:
    facts = {
        "ok": report.ok,
        "checked_snapshots": report.checked_snapshots,
        "total_snapshots": report.total_snapshots,
        "skipped_outages": report.skipped_outages,
        "unchecked": report.unchecked,
        "violations": report.violations.to_dict("records"),
        "overloads": report.overloads.to_dict("records"),
    }
    if report.ok:
        return Result([str(report)], {"check": facts})
    return Result.failure(Exit.CHECK_FAILED, str(report), check=facts)


def of_binding_limits(binding: pd.DataFrame, top: int) -> Result:
    """A person gets the limits that cost most, and a program each snapshot of them all."""
    limits, total = by_limit(binding), float(binding["rent"].sum())
    facts = {"rent": total, "limits": limits.to_dict("records"), "binding": binding.to_dict("records")}
    if limits.empty:
        return Result(["No limit binds."], facts)
    shown = limits.head(top).fillna({"outage": ""}).rename(columns={"shadow_price": "mean shadow price"})
    shown[["name", "outage"]] = shown[["name", "outage"]].map(one_line)
    table = shown.to_string(index=False, float_format="{:,.2f}".format)
    return Result(
        [table, f"Congestion rent {total:,.2f}, on {len(limits)} limit{'s' * (len(limits) > 1)}"], facts
    )


def of_diagnosis(diagnosis: Diagnosis) -> Result:
    return Result([str(diagnosis)], {"causes": diagnosis.causes.to_dict("records")})


def _constant_cost(network: Network) -> float:
    """What a MATPOWER case or a pandapower net pays whatever the dispatch; it is not in the objective."""
    hourly = network.meta.get("constant_cost", 0.0)
    return float(network.meta.get("fixed_cost", 0.0) + hourly * len(network.snapshots))
