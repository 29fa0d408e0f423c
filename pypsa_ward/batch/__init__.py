"""Solve many scenarios through any executor, keeping each result as it arrives."""

from pypsa_ward.batch.run import optimize_batch

__all__ = ["optimize_batch"]
