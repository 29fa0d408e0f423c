"""Piecewise costs and efficiencies, evaluated at the stored operating points."""

import numpy as np

from pypsa_ward.adapters.pypsa import compat
from pypsa_ward.grid import BoolArray, FloatArray
from pypsa_ward.results.verify.assets import Assets


def follows_curve(assets: Assets, attribute: str) -> BoolArray:
    """(names,): whether the attribute is piecewise."""
    curves = compat.curves(assets.tables.network, assets.component).get(attribute)
    if curves is None or curves.empty:
        return np.zeros(len(assets), dtype=bool)
    return np.asarray(assets.names.isin(curves.dropna(how="all", axis=1).columns.unique("name")))


def scaled(
    assets: Assets, attribute: str, x: FloatArray, linear: FloatArray, *, invert: bool = False
) -> FloatArray:
    """`x` times the attribute (with `invert`, over it) for assets with a curve, and `linear` for the rest.

    A cost curve gives the slope of the segment that ends at each breakpoint; any other gives the ratio there.
    """
    columns = np.flatnonzero(follows_curve(assets, attribute))
    if not len(columns):
        return linear
    values = np.array(np.broadcast_to(linear, x.shape))
    curves = assets.tables.network.c[assets.component].piecewise[attribute]
    per_unit = attribute != "capital_cost"
    sizes, status = assets.get(assets.nominal)[0, 0], assets.status()
    for column in columns:
        curve = curves[assets.names[column]].dropna()
        factor = curve[attribute].to_numpy(dtype=float)
        knots = curve.drop(columns=attribute).to_numpy(dtype=float)[:, 0] * (sizes[column] if per_unit else 1)
        if attribute.endswith("_cost"):
            heights = np.concatenate([[0.0], np.cumsum(factor[1:] * np.diff(knots))])
        else:
            heights = np.nan_to_num(knots / factor if invert else knots * factor)
        share = status[..., column] if per_unit else 1.0  # a unit that is partly on has a part of the curve
        values[..., column] = share * np.interp(x[..., column] / np.maximum(share, 1e-12), knots, heights)
    return values
