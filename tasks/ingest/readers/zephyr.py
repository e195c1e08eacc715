"""A Zephyr BioHarness's waveform: `_Breathing.csv`, or the column `BR` of `_BR_RR.csv`.

Its `_BB` and `_RR` files hold intervals between breaths and beats. The rest are plain tables of other
channels, in which `BR` is the breathing rate.
"""

from dataclasses import replace

import numpy as np

from breathtalk.schemas.signals import RESPIRATION
from breathtalk.schemas.text.tables import column_key
from breathtalk.tasks.ingest.blocks import Block
from breathtalk.tasks.ingest.device import Device
from breathtalk.tasks.ingest.reader import RawSignals, Reader
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.source_file import SourceFile, StrayFile
from breathtalk.tasks.ingest.tables import read_timed
from breathtalk.tasks.ingest.text.layout import layout_of
from breathtalk.tasks.ingest.text.table import text_table

_ZEPHYR = Device("Zephyr", belt_hz=25, date_order="dmy")
_STANDARD_LOG = replace(_ZEPHYR, belt_hz=1 / 0.056, channels={RESPIRATION: ("br",)})
_INTERVALS = (["btob"], ["rtor"])


def recognises(source: SourceFile) -> bool:
    values = _value_columns(source)
    return values[:1] == ["breathingwaveform"] or _is_standard_log(source) or values in _INTERVALS


def read(source: SourceFile, remarks: Remarks) -> RawSignals:
    values = _value_columns(source)
    if values in _INTERVALS:
        raise StrayFile("Zephyr's intervals between breaths or heartbeats, not a waveform.")
    if not _is_standard_log(source):
        return read_timed(text_table(source), source, remarks, device=_ZEPHYR)
    signals = read_timed(text_table(source), source, remarks, device=_STANDARD_LOG)
    return replace(signals, blocks=map(_with_sign, signals.blocks))


def _is_standard_log(source: SourceFile) -> bool:
    values = _value_columns(source)
    return "br" in values and ("rtor" in values or source.name.stem.endswith("_br_rr"))


def _with_sign(block: Block) -> Block:
    """The standard log writes a count of -48 as 65488."""
    counts = block.channels[RESPIRATION]
    if counts.size and 2**15 <= np.fmax.reduce(counts) < 2**16:
        return block.with_channel(RESPIRATION, np.where(counts >= 2**15, counts - 2**16, counts))
    return block


def _value_columns(source: SourceFile) -> list[str]:
    layout = layout_of(source)
    names = [column_key(name).replace("_", "") for name in layout.header if name] if layout else []
    values = [name for name in names if name not in ("time", "timestamp")]
    return values if len(values) < len(names) else []


READER = Reader("zephyr", recognises, read)
