"""Pictures of a reduction and of a schedule. Each function returns its matplotlib axes."""

from pypsa_ward.plot.reduction import before_after, split
from pypsa_ward.plot.schedule import commitment, loading

__all__ = ["before_after", "commitment", "loading", "split"]
