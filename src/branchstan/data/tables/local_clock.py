"""Times on the clock that a study's own dates refer to."""

from __future__ import annotations

import numpy as np
import pandas as pd

from branchstan.data.tables.dates import NO_TIME
from branchstan.data.tables.times import parse_zone


def on_local_clock(times: np.ndarray, zone: str | None) -> np.ndarray:
    """UTC microseconds on the zone's standard time, so that every day has 24 hours."""
    known = times != NO_TIME
    if zone is None or not known.any():
        return times
    moment = pd.Timestamp(times[known].min(), unit="us", tz="UTC").tz_convert(parse_zone(zone))
    offset = pd.Timedelta(moment.utcoffset()) - pd.Timedelta(moment.dst() or 0)
    return np.where(known, times + offset // pd.Timedelta(microseconds=1), times)
