"""One reader per file format, and output that never harms an existing file."""

from pypsa_ward.files.atomic import atomic_output
from pypsa_ward.files.read import read_case
from pypsa_ward.files.write import write_network

__all__ = ["atomic_output", "read_case", "write_network"]
