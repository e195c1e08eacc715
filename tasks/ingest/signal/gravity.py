"""Whether an accelerometer's values are in g, as screening takes them to be."""

from collections import Counter

import numpy as np

from breathtalk.schemas.findings.about_reading import ACCELEROMETER_UNIT
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.signals import ACCELEROMETER
from breathtalk.tasks.ingest.blocks import Block
from breathtalk.tasks.ingest.device import Device
from breathtalk.tasks.ingest.wanted import WantedSetting

_MAX_USUAL_G = 4.0  # no chest is beyond this most of the time
_MAX_USUAL_M_S2 = 40.0
_WANTED_SCALE = WantedSetting(
    "counts_per_g", "COUNTS", "half the change of an axis when the sensor is turned over"
)


class GravityWatch:
    """Sees an accelerometer's rows, and says whether their size is that of gravity."""

    def __init__(self) -> None:
        self._looked: Counter[str] = Counter()  # samples, by axis
        self._beyond: dict[float, Counter[str]] = {_MAX_USUAL_G: Counter(), _MAX_USUAL_M_S2: Counter()}

    def see_rows(self, block: Block) -> None:
        """Take the next rows of the file."""
        for axis in block.channels.keys() & ACCELEROMETER:
            size = np.abs(block.channels[axis][::7])
            self._looked[axis] += int(np.isfinite(size).sum())
            for limit, beyond in self._beyond.items():
                beyond[axis] += int((size > limit).sum())

    def doubt(self, device: Device) -> tuple[Finding, WantedSetting | None] | None:
        """After the last rows, why the accelerometer must be left out, and the setting that would mend it."""
        axes = self._mostly_beyond(_MAX_USUAL_G)
        if not axes:
            return None
        unit = "mg" if self._mostly_beyond(_MAX_USUAL_M_S2) else "m/s2"
        hint = "likely, by its size; for raw counts, set counts_per_g and counts_at_zero_g instead"
        wanted = _WANTED_SCALE if device.name else WantedSetting("accelerometer_unit", unit, hint)
        seen = f"{axes[0]} is mostly beyond {_MAX_USUAL_G:g}"
        cause = f"The accelerometer was left out: {seen}, so its unit isn't g."
        return ACCELEROMETER_UNIT.found(cause, f"In study.toml, set {wanted}."), wanted

    def _mostly_beyond(self, limit: float) -> list[str]:
        return [axis for axis in ACCELEROMETER if self._beyond[limit][axis] > self._looked[axis] / 2]
