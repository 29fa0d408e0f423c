"""UnitCommitment.jl's JSON format, versions 0.2 to 0.5."""
