"""The search for an integer commitment: incumbents from dives in neighbourhoods, and bounds from cuts.

`identical` merges units beforehand, `search` orders the work, and `standing` says when it is over. A
`priority_list` gives a schedule at once. `sweeps` improves the `incumbent` by large-neighbourhood search, as
in RINS (Danna, Rothberg and Le Pape, 2005), with `neighbourhood`, `windows` and `diving`. `dual_bound` raises
the bound by `cuts`, `key_units`, `probing` and a `tree` of `nodes`.
"""

from pypsa_ward.methods.commitment.decisions import Decisions
from pypsa_ward.methods.commitment.identical import IdenticalUnits
from pypsa_ward.methods.commitment.search import IntegerSearch, LinearMethods

__all__ = ["Decisions", "IdenticalUnits", "IntegerSearch", "LinearMethods"]
