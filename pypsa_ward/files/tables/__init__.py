"""A network as tables that people edit: the files of a CSV folder, or the sheets of a workbook."""

from pypsa_ward.files.tables.network import from_tables, is_table_name
from pypsa_ward.files.tables.table import Exact, Row, Source

__all__ = ["Exact", "Row", "Source", "from_tables", "is_table_name"]
