"""A primal-dual interior-point method for studies on grids.

A simplex method needs pivots in proportion to the horizon, and each costs more as the horizon grows. Here the
structure of the KKT system keeps a step cheap. Two variants carry only the network constraints that are near
their bounds: `by_period` suits long horizons that storage, capacities or a few budgets hold together, and
`by_unit` suits many committable units. The third, `sparse`, takes any structure and all constraints. The
steps are those of Mehrotra (1992), with the centrality correctors of Gondzio (1996).
"""

from pypsa_ward.methods.interior.bands import Bands, find_bands
from pypsa_ward.methods.interior.groups import Groups, find_groups
from pypsa_ward.methods.interior.path import Target
from pypsa_ward.methods.interior.standard_form import StandardForm
from pypsa_ward.methods.interior.variants import with_kirchhoffs_laws, with_shift_factors
from pypsa_ward.methods.interior.waypoint import Waypoint

__all__ = [
    "Bands",
    "Groups",
    "StandardForm",
    "Target",
    "Waypoint",
    "find_bands",
    "find_groups",
    "with_kirchhoffs_laws",
    "with_shift_factors",
]
