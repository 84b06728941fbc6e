"""Read one time series."""

from typing import Any

import pandas as pd


def read_frame(path: Any, timezone: Any = None) -> pd.DataFrame:
    frame = pd.read_csv(path)
    stamps = frame.pop("time")
    zone = timezone or pd.Timestamp(stamps[0]).tz
    time = pd.DatetimeIndex(pd.to_datetime(stamps, utc=True, format="ISO8601"))
    return frame.set_index(time.tz_convert(zone))


def read_series(path: Any, column: str | None = None, timezone: Any = None) -> pd.Series:
    """Return one column of a plain table, by interval start."""
    return read_frame(path, timezone)[column or "price"]
