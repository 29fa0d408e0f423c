"""Every way in which a column of labels can be read as dates."""

import re
from collections.abc import Collection
from contextlib import suppress

import pandas as pd

# pandas would take "now" or "May" for a date, and fill in what is missing.
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?-\d\d?-\d{4}"
    r"|(\d\d?[./]\d\d?[./]|\d\d?[- ][a-z]{3,9}[- ]|[a-z]{3,9} \d\d? )\d\d(\d\d)?)"
    r"([ T]\d[-+\d:. ]{0,30}(Z|UTC|[AP]M)?)?",
    re.IGNORECASE,
)
# One date settles the order for its column. pandas would swap the day and the month date by date.
_DAY_IS_FIRST = re.compile(r"\d\d?\.|(1[3-9]|[23]\d)\D")
_DAY_IS_NOT_FIRST = re.compile(r"\d{4}|\d+[-/. ]+(1[3-9]|[23]\d)")
SERIAL_NUMBER = re.compile(r"[3-7]\d{4}(?:[.,]\d+)?")  # a spreadsheet's count of days, from 1982 to 2119


def readings(labels: Collection[str]) -> list[pd.DatetimeIndex]:
    """Return the distinct readings: none for other labels, and two for 01/02/2030. Offsets give UTC."""
    if all(map(SERIAL_NUMBER.fullmatch, labels)):
        days = [float(label.replace(",", ".")) for label in labels]
        return [pd.to_datetime(days, unit="D", origin="1899-12-30").round("min")]
    texts = [" ".join(label.replace(",", " ").split()).replace(" 24:", " 00:") for label in labels]
    if not all(map(_DATE.fullmatch, texts)):
        return []
    found: list[pd.DatetimeIndex] = []
    for day_first, counterexample in ((True, _DAY_IS_NOT_FIRST), (False, _DAY_IS_FIRST)):
        with suppress(ValueError):
            if not any(map(counterexample.match, texts)):
                dates = pd.to_datetime(texts, format="mixed", dayfirst=day_first, utc=True).tz_localize(None)
                dates += pd.to_timedelta([int(" 24:" in label) for label in labels], unit="D")
                if not (found and dates.equals(found[0])):
                    found.append(dates)
    return found
