"""The search for an integer commitment: incumbents from dives in neighbourhoods, and bounds from cuts.

`search` orders the work. `neighbourhood`, `windows` and `diving` find incumbents by large-neighbourhood
search, as in RINS (Danna, Rothberg and Le Pape, 2005). `dual_bound` raises the bound by `cuts`, `key_units`
and `tree`.
"""

from pypsa_ward.methods.commitment.decisions import Decisions
from pypsa_ward.methods.commitment.search import IntegerSearch

__all__ = ["Decisions", "IntegerSearch"]
