"""What an accelerometer found in a day, and the columns in which it fills a belt's unusable time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.signals import (
    Screening,
)
from breathtalk.tasks.day_tables.episodes import (
    MS_PER_S,
    Milliseconds,
    to_ms,
)


@dataclass(frozen=True)
class AccelerometerResult:
    """The speaking that an accelerometer found in a day, and the model that found it."""

    screening: Screening
    speaking_s: NDArray[np.float64]  # from 0 to 1 for each second
    model_id: str
    calibration_id: str | None

    def speaking_by_minute(self, counted: NDArray[np.bool_]) -> Milliseconds:
        """The speaking in each minute, within the `counted` seconds."""
        return to_ms(self.speaking_s * counted).reshape(-1, 60).sum(axis=1)


def filled_columns(
    belt: Screening, filling: AccelerometerResult | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The `filled_` columns of `daily`, and those of `minutes`. They stand apart, so no sum pools sensors.

    Args:
        belt: Says which time the belt could judge by itself.
        filling: What the accelerometer found. Without it, all the columns are null.
    """
    if filling is None:
        names = ("filled_minutes", "filled_speaking_minutes", "filled_model_id", "filled_calibration_id")
        unknown = np.full(len(belt.quality) // 60, np.nan)
        return dict.fromkeys(names), {"filled_s": unknown, "filled_speaking_s": unknown}
    filled = filling.screening.usable & ~belt.usable
    filled_s = filled.reshape(-1, 60).sum(axis=1)
    speaking_s = filling.speaking_by_minute(filled) / MS_PER_S
    daily = {
        "filled_minutes": filled_s.sum() / 60,
        "filled_speaking_minutes": speaking_s.sum() / 60 if filled.any() else None,
        "filled_model_id": filling.model_id,
        "filled_calibration_id": filling.calibration_id,
    }
    return daily, {"filled_s": filled_s, "filled_speaking_s": np.where(filled_s > 0, speaking_s, np.nan)}
