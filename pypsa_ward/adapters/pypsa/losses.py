"""PyPSA's option ``transmission_losses``, in one spelling."""

from typing import Any

_SECANTS = {"mode": "secants", "atol": 1.0, "rtol": 0.1, "max_segments": 20}  # PyPSA's defaults


def loss_option(given: Any) -> dict[str, Any] | None:
    """Return the option with every key filled in, or None without losses and for what PyPSA would refuse."""
    if not given or not isinstance(given, int | dict):
        return None
    if isinstance(given, int):
        given = {} if given is True else {"mode": "tangents", "segments": given}
    if given.get("mode") == "tangents":
        is_count = isinstance(given.get("segments"), int) and given["segments"] >= 1
        return dict(given) if is_count and len(given) == 2 else None
    option = _SECANTS | given
    if option.keys() != _SECANTS.keys() or option["mode"] != "secants":
        return None
    try:
        option |= {name: float(option[name]) for name in ("atol", "rtol", "max_segments")}
    except (TypeError, ValueError):
        return None
    return option if option["atol"] > 0 and option["rtol"] >= 0 and option["max_segments"] >= 1 else None
