"""A supernodal LDL factorisation of quasi-definite matrices, whose dense blocks go to BLAS.

qdldl works column by column, without BLAS, and CHOLMOD's supernodal part is under the GPL. Numba compiles the
loops once for each installation. Importing it takes a moment, so only the variants that need it do.
"""

from pypsa_ward.methods.interior.ldl.factors import Factors
from pypsa_ward.methods.interior.ldl.ordering import fill_reducing_order
from pypsa_ward.methods.interior.ldl.responses import add_responses

__all__ = ["Factors", "add_responses", "fill_reducing_order"]
