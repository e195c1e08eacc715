"""Instants by a day's local clock."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray


def local_times(instants_s: NDArray[np.int64], timezone: str) -> pd.DatetimeIndex:
    """What the clock shows at whole seconds since 1970 UTC."""
    return pd.to_datetime(instants_s, unit="s", utc=True).tz_convert(timezone).tz_localize(None)


def local_text(instants_s: NDArray[np.int64], timezone: str) -> NDArray[np.str_]:
    """The same as text.

    >>> local_text(np.array([0]), "Europe/Berlin").tolist()
    ['1970-01-01 01:00:00']
    """
    return local_times(instants_s, timezone).strftime("%Y-%m-%d %H:%M:%S").to_numpy(str)
