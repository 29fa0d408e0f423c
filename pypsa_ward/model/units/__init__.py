"""Rows that tighten PyPSA's unit commitment without changing its integer optimum."""
