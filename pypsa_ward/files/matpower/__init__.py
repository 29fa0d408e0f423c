"""MATPOWER cases, as `.m` text or `.mat` data."""

from pypsa_ward.files.matpower.m_file import parse_m
from pypsa_ward.files.matpower.mat_file import parse_mat
from pypsa_ward.files.matpower.network import from_matpower

__all__ = ["from_matpower", "parse_m", "parse_mat"]
