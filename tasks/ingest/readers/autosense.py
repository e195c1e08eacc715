"""AutoSense, and the mCerebrum phone app that logs it: a file for each channel, without a header.

Rows are `epoch,value`, or from the phone `epoch_ms,zone_offset,value…`, in files named only by number.
"""

import re
from dataclasses import replace

from breathtalk.schemas.signals import RESPIRATION
from breathtalk.tasks.ingest.device import UNKNOWN_DEVICE, Device
from breathtalk.tasks.ingest.names import axis_of
from breathtalk.tasks.ingest.reader import RawSignals, Reader
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.source_file import SourceFile, StrayFile
from breathtalk.tasks.ingest.tables import read_timed
from breathtalk.tasks.ingest.text.layout import layout_of
from breathtalk.tasks.ingest.text.table import RawTable, text_table
from breathtalk.tasks.ingest.time.columns import sample_rate_hz, sample_seconds

_PHONE_NAME = re.compile(r"\d{8}(\d\d)?_\d+(_archive)?")
_MOST_COLUMNS = 100
_QUARTER_HOUR_MS = 900_000
_COUNTS = 4096  # of the accelerometer, at a scale that isn't published with the data
_BELT_HZ, _ACCELEROMETER_HZ, _ECG_HZ = 64 / 3, 64 / 6, 64
_AUTOSENSE = Device("AutoSense", belt_hz=_BELT_HZ, counts_at_zero_g=2048)


def recognises(source: SourceFile) -> bool:
    layout = layout_of(source)
    if not layout or layout.header or not 2 <= layout.width <= _MOST_COLUMNS:
        return False
    table = text_table(source)
    if not len(sample_seconds(table, 0)):
        return False
    if _has_zone_offsets(table) or _PHONE_NAME.fullmatch(source.name.stem):
        return True
    return layout.width == 2 and (_ticks_at(table, _BELT_HZ) or _is_accelerometer(table))


def read(source: SourceFile, remarks: Remarks) -> RawSignals:
    table, stem = text_table(source), source.name.stem
    offsets = (1,) if _has_zone_offsets(table) else ()
    has_other_scale = axis_of(stem) and not _is_accelerometer(table)
    is_named_in_settings = source.settings.channel or source.settings.columns.model_dump(exclude_none=True)
    if _PHONE_NAME.fullmatch(stem) and not is_named_in_settings:
        table = _named_by_rate(table, len(table.names) - len(offsets) - 1, remarks)
    device = UNKNOWN_DEVICE if has_other_scale else _AUTOSENSE
    return read_timed(table, source, remarks, device=device, taken=offsets)


def _named_by_rate(table: RawTable, values: int, remarks: Remarks) -> RawTable:
    """Of all that the phone logs, only the belt is one value at its rate."""
    if values == 1 and _ticks_at(table, _BELT_HZ):
        remarks.note(f"Read as the belt, the only AutoSense channel at {_BELT_HZ:.2f} Hz.")
        return replace(table, names=[*table.names[:-1], RESPIRATION])
    if values > 1 or _ticks_at(table, _ECG_HZ) or _ticks_at(table, _ACCELEROMETER_HZ):
        raise StrayFile(
            "By its rate and width, an mCerebrum stream other than the belt. If it is an axis of the chest's "
            f"accelerometer, set columns.acc_x, acc_y or acc_z = {len(table.names)} for it."
        )
    return table


def _has_zone_offsets(table: RawTable) -> bool:
    offsets = set(table.column(1))
    whole = all(re.fullmatch(r"-?\d+", cell) and int(cell) % _QUARTER_HOUR_MS == 0 for cell in offsets)
    return len(table.names) > 2 and len(offsets) <= 2 and whole


def _is_accelerometer(table: RawTable) -> bool:
    """Mid-range counts at AutoSense's rate, which no accelerometer in g gives."""
    counts = [re.fullmatch(r"(\d{3,4})(\.0)?", cell) for cell in table.column(-1)]
    return _ticks_at(table, _ACCELEROMETER_HZ) and all(c and int(c[1]) < _COUNTS for c in counts)


def _ticks_at(table: RawTable, nominal_hz: float) -> bool:
    rate_hz = sample_rate_hz(table, 0)
    return bool(rate_hz and abs(rate_hz / nominal_hz - 1) < 0.045)


READER = Reader("autosense", recognises, read)
