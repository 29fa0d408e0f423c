"""Rows that every integer solution keeps, and a fractional one breaks."""
