"""UnitCommitment.jl's JSON format, versions 0.2 to 0.5."""

from pypsa_ward.files.ucjl.instance import from_ucjl

__all__ = ["from_ucjl"]
