"""Reserves, start-up tiers and soft limits, as data in a network's tables. docs/operators.md lists them."""
