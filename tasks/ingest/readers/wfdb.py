"""PhysioNet's WFDB: a `.hea` header, which stands for the record, and the signal files that it names."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from datetime import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from breathtalk.tasks.ingest.channels import Chosen, choose_channels, with_units
from breathtalk.tasks.ingest.source import (
    BLOCK_ROWS,
    Block,
    Floats,
    Reader,
    Source,
    StrayFile,
    neighbours,
    plain_name,
)
from breathtalk.tasks.ingest.stamps import checked_rates, counted, start_s

_RECORD_LINE = re.compile(rb"(?:\s*#.*\n)*\s*[-\w]+(/\d+)?[ \t]+\d+\b.*\n(?:\s*#.*\n)*\s*(\S+)[ \t]+\d")
_SAMPLE_COUNT = re.compile(rb"(?m)^([ \t]*[-\w]+[ \t]+\d+[ \t]+\S+[ \t]+)0+\b")
_BYTES_PER_SAMPLE = {"8": 1, "80": 1, "16": 2, "61": 2, "160": 2, "24": 3, "32": 4, "212": 3 / 2}
_BYTES_PER_SAMPLE |= {"310": 4 / 3, "311": 4 / 3}
_SIGNAL_FILES = (".dat", ".mat")


def companions(path: str, candidates: Sequence[str]) -> list[str]:
    """A header's signal files are those of its name, and any without a header of their own."""
    name = plain_name(path)
    if name.suffix not in (".hea", *_SIGNAL_FILES):
        return []
    nearby = neighbours(path, candidates)
    headers = {found.stem: other for other, found in nearby.items() if found.suffix == ".hea"}
    if name.suffix != ".hea":
        return [headers[name.stem]] if name.stem in headers else list(headers.values())
    signal_files = [other for other, found in nearby.items() if found.suffix in _SIGNAL_FILES]
    return [other for other in signal_files if nearby[other].stem not in headers]


def recognises(source: Source) -> bool:
    return bool(_RECORD_LINE.match(source.head)) if source.name.suffix == ".hea" else bool(_header_of(source))


def read(source: Source) -> Iterator[Block]:
    if source.name.suffix != ".hea":
        raise StrayFile(f"It is read with its header, {_header_of(source)}.")
    if (match := _RECORD_LINE.match(source.head)) and match[1]:
        raise source.error("it is a record of several segments. Join them with WFDB's `xform`.")
    import wfdb

    with source.parsing("WFDB"), TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        record = Path(folder) / "record"
        record.with_suffix(".hea").write_bytes(source.head)
        header = wfdb.rdheader(str(record))
        names = [name or f"channel {n + 1}" for n, name in enumerate(header.sig_name)]
        chosen = choose_channels(with_units(names, header.units), source)
        for name in set(header.file_name):
            unpacked = stack.enter_context(_signal_file(name, source).unpacked())
            (record.parent / name).symlink_to(unpacked.resolve())
        if header.sig_len == 0:  # which means that the header doesn't say
            header.sig_len = _frames_in_file(record.parent, header)
            counted_line = _SAMPLE_COUNT.sub(rb"\g<1>%d" % header.sig_len, source.head, count=1)
            record.with_suffix(".hea").write_bytes(counted_line)
        clock = None if header.base_time == time(0) else header.base_time  # 0:0:0 is also for unknown
        first_s = start_s(source, header.base_datetime or clock)
        stated_hz = {role: header.fs * (header.samps_per_frame[c.place] or 1) for role, c in chosen.items()}
        for role, rate_hz in checked_rates(source, stated_hz).items():
            parts = ({role: part} for part in _parts(record, header, chosen[role]))
            yield from counted(parts, first_s, rate_hz)


def _parts(record: Path, header: Any, channel: Chosen) -> Iterator[Floats]:
    import wfdb

    place, behind = channel.place, 0.0
    for first in range(0, header.sig_len or 1, BLOCK_ROWS):
        stop = min(first + BLOCK_ROWS, header.sig_len) if header.sig_len else None
        part = wfdb.rdrecord(str(record), first, stop, channels=[place], smooth_frames=False)
        values = part.e_p_signal[0] + behind
        if (
            header.fmt[place] == "8"
        ):  # it holds differences, which wfdb adds to the initial value in each part
            behind = (
                values[-1] - ((header.init_value[place] or 0) - header.baseline[place]) / part.adc_gain[0]
            )
        yield channel.convert(values)


def _frames_in_file(folder: Path, header: Any) -> int:
    path, form = folder / header.file_name[0], header.fmt[0]
    per_frame = [count or 1 for count in header.samps_per_frame]
    if form not in _BYTES_PER_SAMPLE:  # FLAC
        import soundfile

        return soundfile.info(path).frames // per_frame[0]
    samples = sum(count for name, count in zip(header.file_name, per_frame, strict=True) if name == path.name)
    size = path.stat().st_size - (header.byte_offset[0] or 0)
    return int(size / _BYTES_PER_SAMPLE[form] / samples + 1e-6)


def _signal_file(name: str, source: Source) -> Source:
    for other in source.companions(companions):
        if other.name.name == name.lower():
            return other
    raise source.error(f"its signal file, {name}, is missing. Put it in the same folder.")


def _header_of(source: Source) -> str | None:
    if source.name.suffix not in _SIGNAL_FILES:
        return None
    listed = re.compile(rb"(?im)^\s*" + re.escape(source.name.name.encode()) + rb"\s")
    headers = [other.path.name for other in source.companions(companions) if listed.search(other.head)]
    return headers[0] if headers else None


READER = Reader("wfdb", recognises, read, companions=companions)
