"""Reduce once for a range of scenarios, and apply that to each."""

from __future__ import annotations

import json
import time
from collections.abc import Iterable
from dataclasses import asdict
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from pypsa import Network

from pypsa_ward.adapters.inputs import as_network, own_names
from pypsa_ward.adapters.pypsa.big_m import UNCAPPED, has_same_big_m
from pypsa_ward.adapters.pypsa.known_faults import warn_of_known_faults
from pypsa_ward.adapters.pypsa.operating.interfaces import in_an_interface
from pypsa_ward.adapters.pypsa.record import FORMAT, check_format
from pypsa_ward.adapters.pypsa.study import Study, read_study
from pypsa_ward.elimination import Skeleton
from pypsa_ward.elimination.graph import Edge, Elimination
from pypsa_ward.errors import WardError
from pypsa_ward.files import atomic_output
from pypsa_ward.files.causes import blamed_on
from pypsa_ward.files.json_text import parse_json
from pypsa_ward.files.limits import memory_limit
from pypsa_ward.files.npz import read_arrays
from pypsa_ward.full_grid import FullGrid
from pypsa_ward.grid import ActiveLimits
from pypsa_ward.reduce.attach import attach, without_reduction
from pypsa_ward.reduce.build import build
from pypsa_ward.reduce.layout import Layout, carried_outages, decide, kept_on_request, screen
from pypsa_ward.reduce.options import Options
from pypsa_ward.reduce.plan_range import Envelope


def ward_plan(scenarios: Any, *, margin: float = 0.0, time_series: Any = None, **options: Any) -> Plan:
    """Screen and eliminate once for a whole range of loads and capacities on one grid.

    Parameters
    ----------
    scenarios : pypsa.Network or pandapowerNet, or a list of them
        Networks with the same buses, branches, ratings and number of snapshots. The range spans them all.
    margin : float
        Widen the range by this share of each bus's load and capacity, up and down.
    time_series : mapping of DataFrames, or a list of them, optional
        For pandapower nets, as for `from_pandapower`. A list has an entry for each net, or makes several
        scenarios of one net.
    **options
        As for `ward_reduce`, except the screening methods that need a schedule.

    Examples
    --------
    >>> plan = ward_plan(network, margin=0.1)
    >>> reduced = plan.apply(colder_winter)
    """
    pairs = _with_their_series(scenarios, time_series)
    if isinstance(outages := options.get("branch_outages"), str) and outages == "case":
        options["branch_outages"] = carried_outages(as_network(*pairs[0]), outages)
    for option in options.keys() & {"keep", "active", "branch_outages"}:
        options[option] = own_names(pairs[0][0], options[option], option)
    keep = options.pop("keep", ())
    chosen = Options(keep=[keep] if isinstance(keep, str) else list(keep), **options)
    if chosen.needs_schedule:
        raise WardError(f"screening={chosen.screening!r} holds for one scenario only; use 'lp' or 'box'.")
    if chosen.shedding == "drop":
        raise WardError("A plan always keeps the shedding that is needed; use 'last-resort' or 'ordinary'.")
    if not 0 <= margin < np.inf:
        raise WardError(f"margin must be a share of zero or more, not {margin}.")
    # Where an outage will force shedding cannot be told for a whole range of scenarios.
    last_resort = chosen.sets_shedding_apart and chosen.branch_outages is None
    studies = [read_study(without_reduction(as_network(*pair)), last_resort=last_resort) for pair in pairs]
    for study in studies:
        _require_hard_limits(study)
    first = studies[0]
    envelope = Envelope.around(studies, margin, kept_on_request(first, chosen).buses)
    grid, widest = envelope.grids(first.grid)
    return Plan(envelope, decide(first, grid, widest, screen(first, widest, chosen), chosen), last_resort)


def _require_hard_limits(study: Study) -> None:
    if study.soft.any():
        raise WardError("A plan holds for hard limits only; use ward_reduce, or pypsa_ward.optimize.")
    if study.in_service is not None:
        raise WardError("A plan holds for one grid, without planned outages; use pypsa_ward.optimize.")


def _with_their_series(scenarios: Any, time_series: Any) -> list[tuple[Any, Any]]:
    """Each scenario with its series. A single one on either side goes with all of the other."""
    several = isinstance(scenarios, Iterable) and not any(hasattr(scenarios, a) for a in ("bus", "buses"))
    networks = list(scenarios) if several else [scenarios]
    series = list(time_series) if isinstance(time_series, list | tuple) else [time_series]
    if not networks or not series:
        raise WardError("ward_plan needs at least one network, and no empty list as time_series.")
    if len(networks) == 1 or len(series) == 1:
        return list(product(networks, series))
    if len(networks) != len(series):
        raise WardError(f"time_series has {len(series)} entries for {len(networks)} nets; give one for each.")
    return list(zip(networks, series, strict=True))


class Plan:
    """A reduction that holds for a range of scenarios. Get one from `ward_plan` or `Plan.load`."""

    def __init__(self, envelope: Envelope, layout: Layout, last_resort: bool) -> None:
        self._envelope, self._layout, self._last_resort = envelope, layout, last_resort

    def apply(self, scenario: Any, *, time_series: Any = None, accelerate: bool = True) -> Network:
        """Reduce `scenario` without screening or elimination. A pandapower net may come with `time_series`.

        The result keeps hold of its full grid, and `accelerate` means what it does for `ward_reduce`.

        Raises
        ------
        WardError
            If it is on another grid or outside the range.
        """
        started = time.perf_counter()
        network = without_reduction(as_network(scenario, time_series))
        warn_of_known_faults(network, self._layout.notes["branch_outages"])
        study = read_study(network, last_resort=self._last_resort)
        _require_hard_limits(study)
        grid = self._envelope.admit(study)
        if (in_an_interface(study.tables)[study.in_grid] & ~self._layout.untouched).any():
            raise WardError(
                "The plan does not keep all branches of this network's interfaces; make a new one."
            )
        reduced = build(network, study, grid, self._layout, started, accelerate=accelerate)
        if not has_same_big_m(network, reduced):
            raise WardError(f"The plan does not fit: {UNCAPPED}. Give it a p_nom_max.")
        return attach(reduced, FullGrid(reduced, network, accelerated=accelerate))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the plan as a NumPy ``.npz`` archive."""
        layout, skeleton = self._layout, self._layout.skeleton
        header = {
            "format": FORMAT,
            "last_resort": self._last_resort,
            "flat": layout.flat,
            "notes": layout.notes,
            "edges": [asdict(edge) for edge in skeleton.edges],
            "eliminations": [asdict(gone) for gone in skeleton.eliminations],
        }
        arrays = {f"envelope_{name}": values for name, values in vars(self._envelope).items()}
        arrays |= {"lower": layout.active.lower, "upper": layout.active.upper, "untouched": layout.untouched}
        arrays |= {
            "kept": skeleton.kept,
            "anchored": skeleton.anchored,
            "header": np.array(json.dumps(header)),
        }
        with atomic_output(path) as temporary, temporary.open("wb") as file:
            np.savez_compressed(file, **arrays)

    @classmethod
    def load(cls, path: str | PathLike[str], *, max_gib: float | None = None) -> Plan:
        """Read what `save` wrote. `max_gib` limits the memory, as for `read_case`."""
        file = Path(path).expanduser()
        with blamed_on(path), memory_limit(file, max_gib):
            try:
                return cls._from_arrays(read_arrays(file))
            except WardError:
                raise
            except (ValueError, KeyError, TypeError, AttributeError, BadZipFile) as error:
                raise WardError(f"not a plan that Plan.save wrote ({error}).") from error

    @classmethod
    def _from_arrays(cls, arrays: dict[str, Any]) -> Plan:
        header = parse_json(str(arrays["header"]))
        check_format(header.get("format"), "it")

        def numbered(fields: dict[str, Any]) -> dict[str, Any]:
            """JSON turns the keys of a mapping into text."""
            return {
                k: {int(i): x for i, x in v.items()} if isinstance(v, dict) else v for k, v in fields.items()
            }

        edges = [Edge(**numbered(edge)) for edge in header["edges"]]
        eliminations = [Elimination(**numbered(gone)) for gone in header["eliminations"]]
        skeleton = Skeleton(arrays["kept"], edges, eliminations, arrays["anchored"])
        active = ActiveLimits(arrays["lower"], arrays["upper"])
        layout = Layout(active, skeleton, header["flat"], arrays["untouched"], header["notes"])
        fields = {
            name.removeprefix("envelope_"): a for name, a in arrays.items() if name.startswith("envelope_")
        }
        envelope = Envelope(**fields)
        branches = envelope.susceptance.shape
        if active.lower.shape != active.upper.shape or active.lower.shape[-1:] != branches:
            raise ValueError("its limits do not fit its branches")
        return cls(envelope, layout, header["last_resort"])
