"""Optional columns on ``net.gen`` that turn a dispatch into a unit commitment."""

import numpy as np
import pandas as pd

from pypsa_ward.adapters.pandapower.naming import listed
from pypsa_ward.errors import WardError

# The names, units and defaults are those of PyPSA's generators.
DEFAULTS: dict[str, float] = {
    "committable": False,
    "start_up_cost": 0.0,
    "shut_down_cost": 0.0,
    "stand_by_cost": 0.0,
    "min_up_time": 0,
    "min_down_time": 0,
    "up_time_before": 1,
    "down_time_before": 0,
    "p_init": np.nan,
    "ramp_limit_up": np.nan,
    "ramp_limit_down": np.nan,
    "ramp_limit_start_up": np.nan,
    "ramp_limit_shut_down": np.nan,
}
NEED_COMMITMENT = ["start_up_cost", "shut_down_cost", "stand_by_cost", "min_up_time", "min_down_time"]


def commitment_data(elements: pd.DataFrame, names: pd.Index) -> pd.DataFrame:
    """Return every commitment column by name, with the default where a value is missing.

    Where ``committable`` is missing, a unit is committable if it has data that would otherwise be ignored.
    """
    given = elements.reindex(columns=list(DEFAULTS)).set_axis(names)
    data = pd.DataFrame(index=names)
    for column, default in DEFAULTS.items():
        try:
            values = pd.to_numeric(given[column]).astype(float).fillna(float(default))
        except (TypeError, ValueError) as error:
            raise WardError(f"gen.{column} is not numeric: {error}") from error
        if isinstance(default, int) and (broken := (values % 1 != 0) | (values < 0)).any():
            raise WardError(f"{listed(names[broken])}: {column} must be a whole number, zero or more")
        data[column] = values.astype(type(default))
    data["committable"] |= given.committable.isna() & data[NEED_COMMITMENT].any(axis=1)
    data.loc[given.up_time_before.isna() & (data.down_time_before > 0), "up_time_before"] = 0
    return data
