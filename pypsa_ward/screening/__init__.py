"""Step 1 of Colonetti and Finardi (PSCC 2024): which limit can bind, per period and direction."""

from pypsa_ward.screening.box import BoxScreener
from pypsa_ward.screening.cost import CostScreener
from pypsa_ward.screening.protocol import Screener
from pypsa_ward.screening.umbrella import LPScreener

__all__ = ["BoxScreener", "CostScreener", "LPScreener", "Screener"]
