"""The series that the controllers of a net write in ``run_timeseries``."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pypsa_ward.adapters.pandapower.naming import element_names, listed
from pypsa_ward.adapters.pandapower.optional import Net
from pypsa_ward.errors import WardError, WardWarning


def controller_series(net: Net) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Yield a table, a column and its frame. Where controllers write the same value, the last to run wins."""
    from pandapower.control import ConstControl

    found: dict[tuple[str, str], list[pd.DataFrame]] = {}
    for controller in _in_running_order(net):
        if isinstance(controller, ConstControl) and controller.data_source is not None:
            found.setdefault((controller.element, controller.variable), []).append(_written_by(controller))
    for (table, column), frames in found.items():
        frame = pd.concat(frames, axis=1)
        yield table, column, frame.loc[:, ~frame.columns.duplicated(keep="last")]


def warn_of_other_controllers(net: Net) -> None:
    """Name the controllers whose effect is known only by running them."""
    running = net.controller.object[net.controller.in_service.astype(bool)]
    if others := [index for index, controller in running.items() if not _is_plain(controller)]:
        message = (
            f"{listed(element_names('controller', others))}: not a plain ConstControl, so not run, "
            "as in rundcopp; pass any power that it sets as time_series"
        )
        warnings.warn(message, WardWarning, stacklevel=3)


def _in_running_order(net: Net) -> list[Any]:
    """Those in service, by level and then by order. One with several levels comes once for each."""
    from pandapower.control.run_control import get_controller_order

    table = net.controller.astype({"in_service": bool})
    if not table.in_service.any():
        return []
    try:
        _, levels = get_controller_order(None, table)
    except (UserWarning, TypeError, ValueError) as error:
        raise WardError(f"pandapower cannot order net.controller by level and order: {error}") from error
    return [controller for level in levels for controller, _ in level]


def _is_plain(controller: Any) -> bool:
    """Say whether it only copies values from its data source. A subclass may do anything."""
    from pandapower.control import ConstControl

    steps = ("time_step", "control_step")
    return all(getattr(type(controller), step, None) is getattr(ConstControl, step) for step in steps)


def _written_by(controller: Any) -> pd.DataFrame:
    from pandapower.timeseries import DFData

    name, source = f"controller_{controller.index}", controller.data_source
    reads_frame = getattr(type(source), "get_time_step_value", None) is DFData.get_time_step_value
    if not (reads_frame and _is_plain(controller)):
        raise WardError(
            f"{name}: only DFData behind a plain ConstControl can be read; "
            "take it out of service, and pass the values as time_series"
        )
    elements = np.atleast_1d(controller.element_index)
    try:
        profiles = np.broadcast_to(np.array(controller.profile_name, dtype=object), elements.shape)
        return source.df[profiles].set_axis(elements, axis=1) * _scale(controller)
    except (KeyError, IndexError, ValueError, TypeError) as error:
        raise WardError(f"{name}: its profiles do not fit its elements: {error}") from error


def _scale(controller: Any) -> Any:
    """``DFData`` skips the factor for a list of profiles if its frame has a column that is not numeric."""
    data, factor = controller.data_source.df, controller.scale_factor
    if np.all(factor == 1) or np.ndim(controller.profile_name) == 0:
        return factor
    if np.issubdtype(data.loc[data.index[0], controller.profile_name].to_numpy().dtype, np.number):
        return factor
    message = (
        f"controller_{controller.index}: as in run_timeseries, scale_factor is ignored, "
        "because a column of its DFData is not numeric"
    )
    warnings.warn(message, WardWarning, stacklevel=2)
    return 1.0
