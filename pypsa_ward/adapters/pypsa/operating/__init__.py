"""Reserves, interfaces and other data in a network's tables. docs/reference/operating-data.md lists them."""
