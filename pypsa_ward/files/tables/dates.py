"""Every way in which a column of labels can be read as dates."""

import re
from collections.abc import Iterable
from contextlib import suppress

import pandas as pd

_YEAR_FIRST = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?(?!\d)")
_DAYS = (
    *("%d.%m.%Y", "%d.%m.%y", "%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y"),
)
_TIME = re.compile(r"(.*?)(?:[\sT]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([AP]M)?)?", re.IGNORECASE)


def readings(labels: Iterable[str]) -> list[pd.DatetimeIndex]:
    """Return the distinct readings: none for other labels, and two for 01/02/2030. Offsets give UTC."""
    texts = [" ".join(label.replace(",", " ").split()) for label in labels]
    if not texts or not all(0 < len(text) < 50 for text in texts):
        return []
    if all(map(_YEAR_FIRST.match, texts)):
        for layout in ("ISO8601", "mixed"):
            with suppress(ValueError):
                return [pd.to_datetime(texts, format=layout, yearfirst=True, utc=True).tz_localize(None)]
        return []
    parts = [match.groups("") for text in texts if (match := _TIME.fullmatch(text))]
    days = [day for day, *_ in parts]
    found: list[pd.DatetimeIndex] = []
    for layout in _DAYS:
        with suppress(ValueError):
            dates = pd.to_datetime(days, format=layout)
            dates += pd.to_timedelta([_seconds(*time) for _, *time in parts], unit="s")
            if not dates.hasnans and not any(dates.equals(other) for other in found):
                found.append(dates)
    return found


def _seconds(hour: str, minute: str, second: str, half: str) -> float:
    hours = int(hour or 0)
    if half:
        hours = hours % 12 + 12 * (half.upper() == "PM")
    return 3600 * hours + 60 * int(minute or 0) + float(second or 0)
