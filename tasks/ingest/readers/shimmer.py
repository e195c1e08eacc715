"""The CSV export of a Shimmer. Its ECG unit measures breathing by the chest's impedance.

Its columns are named `<unit>_<signal>_CAL`, or `_UNCAL` for counts. A unit that records the skin's
conductance is worn on the hand, so its file is left to be read as a plain table, without the accelerometer.
"""

import re

from breathtalk.schemas.signals import ACCELEROMETER, RESPIRATION
from breathtalk.schemas.text.tables import column_key
from breathtalk.tasks.ingest.device import Device
from breathtalk.tasks.ingest.reader import RawSignals, Reader
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.source_file import SourceFile
from breathtalk.tasks.ingest.tables import read_timed
from breathtalk.tasks.ingest.text.layout import layout_of
from breathtalk.tasks.ingest.text.table import text_table

_BELT = r"(.*_)?ecg_resp_\d+bit_"
# The low-noise accelerometer comes before the wide-range one.
_AXES = {axis: (f"(.*_)?accel_ln_{axis[-1]}_cal", f"(.*_)?accel_wr_{axis[-1]}_cal") for axis in ACCELEROMETER}
_SHIMMER = Device("Shimmer", channels={RESPIRATION: (f"{_BELT}cal", f"{_BELT}uncal"), **_AXES})


def recognises(source: SourceFile) -> bool:
    layout = layout_of(source)
    names = [column_key(name) for name in layout.header] if layout else []

    def has(*patterns: str) -> bool:
        return any(re.match(pattern, name) for pattern in patterns for name in names)

    return has(_BELT) or (has(*_AXES["acc_x"]) and not has("(.*_)?gsr_"))


def read(source: SourceFile, remarks: Remarks) -> RawSignals:
    return read_timed(text_table(source), source, remarks, device=_SHIMMER)


READER = Reader("shimmer", recognises, read)
