"""What MATPOWER's ``idx_*`` functions return: names for columns, from one, and for codes."""

from matpowercaseframes.constants import COLUMNS

_COST_COLUMNS = {"MODEL": 1, "STARTUP": 2, "SHUTDOWN": 3, "NCOST": 4, "COST": 5}


def _columns(table: str, *spans: tuple[int, int]) -> dict[str, int]:
    return {COLUMNS[table][number - 1]: number for first, last in spans for number in range(first, last + 1)}


# In the order of their outputs, which for `gen` and `branch` is not that of the columns.
INDEX_FUNCTIONS = {
    "idx_bus": {"PQ": 1, "PV": 2, "REF": 3, "NONE": 4} | _columns("bus", (1, 17)),
    "idx_gen": _columns("gen", (1, 10), (22, 25), (11, 21)),
    "idx_brch": _columns("branch", (1, 11), (14, 19), (12, 13), (20, 21)),
    "idx_cost": {"PW_LINEAR": 1, "POLYNOMIAL": 2} | _COST_COLUMNS,
}
