"""Recognise the one rule by which a whole column was edited, so that it can be applied to more values.

All arrays are (snapshots, components). A static attribute has one row.
"""

import numpy as np
import pandas as pd

from pypsa_ward.full_grid.changes import same
from pypsa_ward.grid import FloatArray
from pypsa_ward.grid.arrays import is_round

NO_COINCIDENCE = 3  # this many components do not change by one rule if each is edited by name
_TOLERANCE = 1e-10
_TYPED_DIGITS = 6  # a number with no more digits than this was typed, and not computed


def by_the_same_rule(old: np.ndarray, new: np.ndarray, others: np.ndarray) -> np.ndarray | None:
    """Return what the rule that turned `old` into `new` makes of `others`, or None if that is not clear."""
    replaced = _replaced(old, new, others)
    return _scaled(old, new, others) if replaced is None else replaced


def _replaced(old: np.ndarray, new: np.ndarray, others: np.ndarray) -> np.ndarray | None:
    """All became one value in each snapshot. That could be a cap or a floor, which spares some `others`."""
    if not same(new, new[:, :1]).all():
        return None
    seen = np.array([pd.Index(row).isin(known) for row, known in zip(others, old, strict=True)])
    if not seen.all():
        numbers = _as_numbers(old), _as_numbers(new)
        if numbers[0] is None or numbers[1] is None:
            return None
        rose, fell = (numbers[1] > numbers[0]).any(axis=1), (numbers[1] < numbers[0]).any(axis=1)
        if not (seen.all(axis=1) | (rose & fell)).all():
            return None
    return np.broadcast_to(new[:, :1], others.shape)


def _scaled(old: np.ndarray, new: np.ndarray, others: np.ndarray) -> np.ndarray | None:
    """All were multiplied by one factor in each snapshot."""
    then, now, rest = map(_as_numbers, (old, new, others))
    if then is None or now is None or rest is None:
        return None
    telling = np.isfinite(then) & (then != 0)
    with np.errstate(all="ignore"):
        first = telling.argmax(axis=1)[:, None]
        factor = np.take_along_axis(now, first, 1) / np.take_along_axis(then, first, 1)
        known = telling.any(axis=1)
        if not known.any() or not np.isfinite(factor[known]).all():
            return None
        constant = np.allclose(factor[known], factor[known][0], rtol=_TOLERANCE, atol=0.0)
        if not constant and np.nan_to_num(rest[~known]).any():
            return None
        factor[~known] = factor[known][0]
        if not np.isclose(now, factor * then, rtol=_TOLERANCE, atol=0.0, equal_nan=True).all():
            return None
        # One value fits any factor, so there the factor has to be what was typed, or the same throughout.
        several = len(np.unique(then[telling] if constant else then[known][0][telling[known][0]])) > 1
        typed = is_round(factor[factor != 0], _TYPED_DIGITS).all() and not (
            (factor != 0).any() and is_round(now[telling & (factor != 0)], _TYPED_DIGITS).all()
        )
        return factor * rest if several or typed else None


def _as_numbers(values: np.ndarray) -> FloatArray | None:
    kind = pd.api.types.infer_dtype(values.ravel())
    return values.astype(float) if kind in ("floating", "integer", "mixed-integer-float", "empty") else None
