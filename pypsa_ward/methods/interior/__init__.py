"""A primal-dual interior-point method that carries only the network constraints which are near their bounds.

A simplex method needs pivots in proportion to the horizon, and each costs more as the horizon grows. Here the
structure of the KKT system keeps a step cheap: `by_period` suits long horizons that storage, capacities or a
few budgets hold together, and `by_unit` suits a few days of many committable units. The steps are those of
Mehrotra (1992), with the centrality correctors of Gondzio (1996).
"""

from pypsa_ward.methods.interior.bands import Bands, find_bands
from pypsa_ward.methods.interior.groups import Groups, find_groups
from pypsa_ward.methods.interior.path import follow_path
from pypsa_ward.methods.interior.standard_form import StandardForm

__all__ = ["Bands", "Groups", "StandardForm", "find_bands", "find_groups", "follow_path"]
