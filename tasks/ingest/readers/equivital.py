"""An Equivital vest's CSV export that holds its accelerometer, whose axes are named for the body and in mg.

An export of the belt alone is a plain table.
"""

import re

from breathtalk.schemas.text.tables import column_key
from breathtalk.tasks.ingest.device import Device
from breathtalk.tasks.ingest.reader import RawSignals, Reader
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.source_file import SourceFile
from breathtalk.tasks.ingest.tables import read_timed
from breathtalk.tasks.ingest.text.layout import layout_of
from breathtalk.tasks.ingest.text.table import text_table

_DIRECTIONS = {"acc_x": "lat(eral)?", "acc_y": "vert(ical)?", "acc_z": "long(itudinal)?"}
_AXES = {
    axis: (f"{direction}_?acc(el(eration|erometer)?)?(_m?g)?",) for axis, direction in _DIRECTIONS.items()
}
_EQUIVITAL = Device("Equivital", counts_per_g=1000, channels={**_AXES})


def recognises(source: SourceFile) -> bool:
    layout = layout_of(source)
    keys = [column_key(name) for name in layout.header] if layout else []
    found = [pattern for [pattern] in _AXES.values() if any(re.fullmatch(pattern, key) for key in keys)]
    return len(found) > 1


def read(source: SourceFile, remarks: Remarks) -> RawSignals:
    return read_timed(text_table(source), source, remarks, device=_EQUIVITAL)


READER = Reader("equivital", recognises, read)
