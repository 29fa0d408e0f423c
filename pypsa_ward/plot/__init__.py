"""Pictures of a reduction and of a schedule. Each function returns its matplotlib axes."""

from pypsa_ward.plot.prices import congestion
from pypsa_ward.plot.reduction import before_after, split
from pypsa_ward.plot.schedule import commitment, loading, overloads, reserves

__all__ = ["before_after", "commitment", "congestion", "loading", "overloads", "reserves", "split"]
