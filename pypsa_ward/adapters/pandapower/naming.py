"""Components are named by table and index, because pandapower's own names may be missing or repeated."""

from collections.abc import Iterable

import pandas as pd


def element_names(table: str, index: Iterable[int], suffix: str = "") -> pd.Index:
    """Return names such as ``line_12``."""
    return pd.Index([f"{table}_{element}{suffix}" for element in index], dtype=object)


def listed(names: Iterable[object], most: int = 5) -> str:
    """Return the first few names, for a message."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest
