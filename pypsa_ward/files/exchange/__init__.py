"""The formats in which operators exchange grids, PSS/E RAW, CGMES and UCTE, read by pypowsybl."""

from pypsa_ward.files.exchange.load import exchange_suffix, read_exchange

__all__ = ["exchange_suffix", "read_exchange"]
