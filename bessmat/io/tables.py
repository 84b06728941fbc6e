"""Read a battery's tables and logs."""

from typing import Any

import pandas as pd

from bessmat.io.series import read_frame
from bessmat.model.auxiliaries import Auxiliaries
from bessmat.model.capability import Capability
from bessmat.model.maps import PerformanceMap


def read_numbers(path: Any) -> pd.DataFrame:
    return pd.read_csv(path).select_dtypes("number")


def read_map(path: Any) -> PerformanceMap:
    table = read_numbers(path)
    return PerformanceMap(table.iloc[:, 0], table.columns[1:].astype(float), table.iloc[:, 1:])


def read_capability(path: Any) -> Capability:
    return Capability(**dict(read_numbers(path).items()))


def read_auxiliaries(path: Any) -> Auxiliaries:
    return Auxiliaries(**dict(read_numbers(path).items()))


def read_log(path: Any, *, timezone: Any = None) -> pd.DataFrame:
    return read_frame(path, timezone)
