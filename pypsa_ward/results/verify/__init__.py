"""Check a solved network from its tables alone. It shares only the power flow with what it checks."""

from pypsa_ward.results.verify.report import Report
from pypsa_ward.results.verify.run import check, check_network, verify

__all__ = ["Report", "check", "check_network", "verify"]
