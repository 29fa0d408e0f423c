"""Small random studies that mix features freely. A seed gives a recipe, and a recipe gives the study."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pypsa

from pypsa_ward.adapters.pypsa.compat import OUTAGES_BY_PERIOD
from pypsa_ward.adapters.pypsa.tables import PASSIVE
from tests.support import features
from tests.support.callbacks import CALLBACKS
from tests.support.later_edits import CLEAR, UNCLEAR
from tests.support.odd_assets import add_odd_assets, draw_parts
from tests.support.quirks import QUIRKS, vary_by_scenario
from tests.support.random_grids import add_pocket, add_shedding, random_grid

# These send `optimize` to stock PyPSA, so they are drawn less often.
_RARE = ("optimised_phase_shift", "line_expansion")
_SHARES = {name: 0.03 if name in _RARE else 0.14 for name in features.FEATURES}
_SHARES |= {"units": 0.45, "linearised": 0.5, "shedding": 0.5, "cheap shedding": 0.15, "pocket": 0.15}
_SHARES |= {"periods": 0.07, "line built later": 0.2, "scenarios": 0.12, "risk": 0.4, "outages": 0.15}
_SHARES |= {"window": 0.2, "gaps": 0.03, "losses": 0.02, "all duals": 0.3, "no constant": 0.3, "btheta": 0.15}
_SHARES |= {"lawless": 0.04, "shorted bridge": 0.1, "shorted loop": 0.03, "flat": 0.5, "no backup": 0.2}
_USUAL_CALLBACKS = (
    "quota_by_closure corridor own_variable_and_cost bookkeeping looser_units data_edited_too_late"
)
_SHARES |= dict.fromkeys(_USUAL_CALLBACKS.split(), 0.05)
_SHARES |= {
    "interior": 0.5,
    "blocks": 0.4,
    "sifted": 0.8,
    "by_unit": 0.6,
}
_SHARES |= {"unit rows": 0.6}  # on the paper's route
# A third of the studies hold only what is written without PyPSA's model, and more of that.
_PLAIN = """
    renewables signs storage plain_links sector_coupling weightings shedding_as_in_pypsa_eur voltage_levels
    dc_grid ratings angle_limits islands investment emission_cap empty_lines energy_limits twins quadratic"""
_PLAIN_SHARES = dict.fromkeys(_PLAIN.split(), 0.3) | {
    name: _SHARES[name]
    for name in (
        "shedding",
        "cheap shedding",
        "pocket",
        "no backup",
        "outages",
        "window",
        "no constant",
        "flat",
        "interior",
        "blocks",
    )
}
# From this seed on, two studies in three trade most of their features for odd assets, grids and options.
_ODD_FROM = 2000
_ODD_SHARES = _SHARES | {name: _SHARES[name] / 4 for name in features.FEATURES}
_ODD_SHARES |= dict.fromkeys(CALLBACKS, 0.02) | {"units": 0.3, "weightings": 0.3, "scenarios": 0.06}
_ODD_SHARES |= {"one snapshot": 0.06, "nine snapshots": 0.2, "capacitors": 0.2, "more buses": 0.2}
_ODD_SHARES |= {"paper": 0.15, "box": 0.15, "ordinary": 0.15, "big m": 0.1, "meshed": 0.1}
_QUIRK_SHARES = dict.fromkeys(QUIRKS, 0.08) | {"varied scenarios": 0.8, "solved before": 0.08}
_QUIRK_SHARES |= {"planned": 0.08, "saved": 0.06, "costs edited": 0.1}  # steps around the reduction
# From this seed on, the script edits the network after the line with `ward_reduce`.
_EDITS_FROM = 30_000
_EDITS = CLEAR | UNCLEAR
_EDIT_SHARES = dict.fromkeys(CLEAR, 0.08) | dict.fromkeys(UNCLEAR, 0.03) | {"two steps": 0.2}
# From this seed on, many studies have losses, extendable lines or stores, and take the whole grid at once.
_WHOLE_FROM = 50_000
_WHOLE_SHARES = {"losses": 0.3, "tangents": 0.5, "extendable lines": 0.3, "batteries": 0.3, "whole": 0.3}
_WHOLE_SHARES |= {"interior": 0.6, "linearised": 0.6}
_NEED_THE_FULL_NETWORK = """
    losses looser_units data_edited_too_late imports_in_the_balance ratings_removed bounds_on_flows
    margin_on_all_lines fee_on_all_links reserve_from_all_generators"""


@dataclass(frozen=True)
class Recipe:
    seed: int
    parts: tuple[str, ...]

    @classmethod
    def draw(cls, seed: int) -> "Recipe":
        rng = np.random.default_rng([seed, 1])
        odd = seed >= _ODD_FROM and seed % 3 != 1
        plain = seed % 3 == 1 and (seed < _ODD_FROM or seed % 2 == 0)
        shares = _ODD_SHARES if odd else _PLAIN_SHARES if plain else _SHARES
        parts = [name for name, share in shares.items() if rng.random() < share]
        if odd:
            parts += draw_parts(rng)
        if seed >= _ODD_FROM:
            parts += [name for name, share in _QUIRK_SHARES.items() if rng.random() < share]
        if seed >= _EDITS_FROM:
            parts += [name for name, share in _EDIT_SHARES.items() if rng.random() < share]
        if seed >= _WHOLE_FROM:
            parts += [name for name, share in _WHOLE_SHARES.items() if rng.random() < share]
        return cls(seed, tuple(dict.fromkeys(parts)))

    def without(self, *parts: str) -> "Recipe":
        return replace(self, parts=tuple(name for name in self.parts if name not in parts))

    def network(self) -> pypsa.Network:
        has = self.parts.__contains__
        short = has("one snapshot") and not has("window") and not has("gaps")
        n = random_grid(
            self.seed,
            buses=36 if has("more buses") else 20,
            snapshots=1 if short else 9 if has("nine snapshots") else 4,
            loops=5,
            capacitors=2 if has("capacitors") else 0,
            tight=0.4,
            committable=has("units"),
        )
        features.backup(n, self._rng("backup"))
        if has("no backup") and has("shedding"):
            n.generators.loc[n.generators.index.str.endswith(" backup"), "p_nom"] = 8.0
        if has("shedding"):
            if has("pocket"):
                add_pocket(n)
            add_shedding(n, 120.0 if has("cheap shedding") else 3000.0)
        for name in filter(has, features.FEATURES):
            features.FEATURES[name](n, self._rng(name))
        add_odd_assets(n, self.parts, self._rng)
        if has("extendable lines"):
            features.extendable_lines(n, self._rng("extendable lines"))
        if has("batteries"):
            features.batteries(n, self._rng("batteries"))
        if has("quadratic"):
            n.generators.loc[["g0", "g2"], "marginal_cost_quadratic"] = 0.05
        if has("lawless"):
            features.line_without_circuit(n, self._rng("lawless"))
        if has("shorted bridge") or has("shorted loop"):
            features.line_without_reactance(n, self._rng("shorted"), loop=has("shorted loop"))
        for name in filter(has, QUIRKS):
            QUIRKS[name](n, self._rng(name))
        if has("periods"):
            features.investment_periods(n)
            if not has("line built later"):
                n.remove("Line", "built later")
        if has("scenarios"):
            features.scenarios(n)
            if has("varied scenarios"):
                vary_by_scenario(n, self._rng("varied scenarios"))
            if has("risk"):
                n.set_risk_preference(alpha=0.6, omega=0.5)
        return n

    def edit(self, n: pypsa.Network) -> pypsa.Network:
        """Make the script's later edits to `n`, and return it."""
        for name in self.edits:
            _EDITS[name](n)
        return n

    @property
    def edits(self) -> list[str]:
        return [name for name in self.parts if name in _EDITS]

    def arguments(self, n: pypsa.Network) -> dict[str, Any]:
        """Those of ``Network.optimize``, for solving `n`."""
        has = self.parts.__contains__
        callbacks = [CALLBACKS[name](n) for name in filter(has, CALLBACKS)]
        return {
            "snapshots": n.snapshots[[0, 2, 3]]
            if has("gaps")
            else n.snapshots[1:-1]
            if has("window")
            else None,
            "multi_investment_periods": has("periods"),
            "linearized_unit_commitment": has("linearised"),
            "transmission_losses": has("losses")
            and ({"mode": "tangents", "segments": 3} if has("tangents") else True),
            "include_objective_constant": not has("no constant"),
            "assign_all_duals": has("all duals"),
            "committable_big_m": 500.0 if has("big m") else None,
            "meshed_thresholds": [4, 7] if has("meshed") else None,
            "extra_functionality": (lambda *given: [call(*given) for call in callbacks])
            if callbacks
            else None,
            "solver_options": {
                "mip_rel_gap": 0.0,
                "mip_abs_gap": 0.0,
                "output_flag": False,
                "time_limit": 20.0,
                "qp_regularization_value": 1e-10,  # the default can circle, and moves an optimum in kW
            },
        }

    @property
    def outages(self) -> list[str] | None:
        """Lines that close a loop. PyPSA's outage factors are wrong beside odd reactances and carriers."""
        odd = {
            "shorted bridge",
            "shorted loop",
            "lawless",
            "empty_lines",
            "inactive",
            "losses",
            "electric_carriers",
        }
        if "periods" in self.parts and not OUTAGES_BY_PERIOD:
            odd |= {"line built later", *(f"{c}.{a}" for c in PASSIVE for a in ("build_year", "lifetime"))}
        if "outages" not in self.parts or not odd.isdisjoint(self.parts):
            return None
        return ["l37", "l40"] if "more buses" in self.parts else ["l21", "l24"]

    @property
    def reduction(self) -> dict[str, Any]:
        """The arguments of `ward_reduce`."""
        has = self.parts.__contains__
        return {
            "keep": ["l19", "l20"] if has("corridor") or has("wheeling_fee") else [],
            "shape": "flat" if has("flat") else "mesh",
            "preset": "paper" if has("paper") else "fast",
            "screening": "box" if has("box") else None,
            "shedding": "ordinary" if has("ordinary") else "last-resort",
            "branch_outages": self.outages,
        }

    @property
    def has_callbacks(self) -> bool:
        return not CALLBACKS.keys().isdisjoint(self.parts)

    @property
    def breaks_the_tables(self) -> bool:
        """Whether a callback lets the result break a rule of the tables, so that `verify` must object."""
        edits = {"looser_units", "data_edited_too_late", "imports_in_the_balance", "ratings_removed"}
        return not edits.isdisjoint(self.parts)

    @property
    def fits_a_reduced_network(self) -> bool:
        """Losses, and callbacks that edit every row or branch, mean something else there."""
        return set(_NEED_THE_FULL_NETWORK.split()).isdisjoint(self.parts)

    @property
    def continues(self) -> bool:
        """Whether some snapshots are solved amid earlier results."""
        return "solved before" in self.parts and not {"window", "gaps"}.isdisjoint(self.parts)

    def _rng(self, part: str) -> np.random.Generator:
        """Its own for each part, so that leaving one out does not change the others."""
        return np.random.default_rng([self.seed, *part.encode()])
