"""One reader per file format, and safe output."""

from pypsa_ward.adapters.files.read import read_case

__all__ = ["read_case"]
