"""Explain the prices of a solved network: which limits bind, what they cost, and the parts of each price."""

from pypsa_ward.results.congestion.tables import binding_constraints, by_limit, price_components

__all__ = ["binding_constraints", "by_limit", "price_components"]
