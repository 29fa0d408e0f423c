"""One reader per file format, and output that never harms an existing file."""

from pypsa_ward.adapters.files.atomic import atomic_output
from pypsa_ward.adapters.files.read import read_case
from pypsa_ward.adapters.files.write import write_network

__all__ = ["atomic_output", "read_case", "write_network"]
