"""The logs of a Polar strap, as Polar Sensor Logger writes them: a text file for each sensor.

A row has the phone's local time and the strap's own. The phone's gives the date, but is that of a packet's
arrival. So the strap's spaces the samples, and the phone's places them.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from breathtalk.schemas.findings.about_reading import ACCELEROMETER_NOT_ON_CHEST
from breathtalk.schemas.text.tables import column_key
from breathtalk.tasks.ingest.blocks import Floats
from breathtalk.tasks.ingest.device import Device
from breathtalk.tasks.ingest.names import axis_of, bare_axis_of, kind_of, names_other_vector
from breathtalk.tasks.ingest.reader import RawSignals, Reader
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.source_file import SourceFile, StrayFile
from breathtalk.tasks.ingest.tables import read_timed
from breathtalk.tasks.ingest.text.cells import TIME, strings
from breathtalk.tasks.ingest.text.layout import layout_of
from breathtalk.tasks.ingest.text.table import RawTable, text_table
from breathtalk.tasks.ingest.units import may_be_acceleration

_PHONE, _STRAP = "phone_timestamp", "sensor_timestamp"
_PULSE_LOG = ["phone_data_rx_timestamp", "pp_interval"]
_POLAR = Device("Polar")
_FOR_THE_ARM = re.compile(r"polar_(verity|sense|oh1)")
_STRAP_ROLE = "strap's time"
_JUMP_S = 5.0  # a larger change between the two clocks is one of them being set
_SPAN_S = 60.0  # over which the delays of packets average out


def recognises(source: SourceFile) -> bool:
    layout = layout_of(source)
    keys = [column_key(name) for name in layout.header] if layout else []
    return keys[:2] in ([_PHONE, _STRAP], _PULSE_LOG) and not any(kind_of(key).is_belt for key in keys)


def read(source: SourceFile, remarks: Remarks) -> RawSignals:
    table = text_table(source)
    if not (source.settings.channel or source.settings.columns.acc_x):
        if not any(map(_is_axis, table.names)) or names_other_vector(source.name.stem):
            raise StrayFile("A Polar log of another sensor than the accelerometer.")
        if _FOR_THE_ARM.search(source.name.stem):
            cause = (
                "The accelerometer was left out: by the file's name, it is one that Polar makes for the arm."
            )
            raise StrayFile(cause, [ACCELEROMETER_NOT_ON_CHEST.found(cause)])
    if not source.settings.columns.time:
        table = replace(table, names=["time", *table.names[1:]], batches=partial(_batches, table))
    return read_timed(table, source, remarks, device=_POLAR)


def _is_axis(name: str) -> bool:
    return bool(axis_of(name) or bare_axis_of(name)) and may_be_acceleration(name)


def _batches(table: RawTable, places: dict[str, int], mark: str, remarks: Remarks) -> Iterator[pa.Table]:
    """The table's batches, with steady times wherever both clocks can be read."""
    for batch in table.batches(places | {_STRAP_ROLE: 1}, mark, remarks):
        try:
            phone_ms = strings(batch[TIME]).cast(pa.timestamp("ms")).cast(pa.int64())
            strap_ns = pc.cast(batch[_STRAP_ROLE], pa.float64())
        except pa.ArrowException:
            yield batch
            continue
        seconds = _steady(phone_ms.to_numpy() / 1e3, strap_ns.to_numpy() / 1e9)
        times = pa.array(np.rint(seconds * 1e6), from_pandas=True).cast(pa.int64()).cast(pa.timestamp("us"))
        yield batch.set_column(batch.schema.get_field_index(TIME), TIME, times)


def _steady(phone_s: Floats, strap_s: Floats) -> Floats:
    """The strap's times, moved onto the phone's clock. Where the strap's doesn't run, the phone's stand."""
    steady = phone_s.copy()
    offsets = phone_s - strap_s
    runs_on = (np.diff(strap_s) > 0) & (np.abs(np.diff(offsets)) < _JUMP_S)
    edges = np.r_[0, np.flatnonzero(~runs_on) + 1, len(steady)]
    for start, stop in pairwise(edges):
        if stop - start < 2:
            continue
        strap = strap_s[start:stop]
        spans = np.array_split(np.arange(start, stop), min(int(np.ptp(strap) / _SPAN_S), len(strap) - 1) + 1)
        middles = [strap_s[rows].mean() for rows in spans]
        usual_offsets = [np.median(offsets[rows]) for rows in spans]
        steady[start:stop] = strap + np.interp(strap, middles, usual_offsets)
    return steady


READER = Reader("polar", recognises, read)
