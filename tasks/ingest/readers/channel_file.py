"""Rows of `epoch,value` without a header, in a file named for its channel."""

import re
from collections.abc import Iterator

from breathtalk.schemas.signals import ACCELEROMETER, RESPIRATION
from breathtalk.tasks.ingest.columns import TIME, to_blocks
from breathtalk.tasks.ingest.source import Block, Reader, Source, StrayFile
from breathtalk.tasks.ingest.text import first_row, is_number, read_tables

_CHANNELS = dict.fromkeys((RESPIRATION, "resp", "rip"), RESPIRATION) | {axis: axis for axis in ACCELEROMETER}


def recognises(source: Source) -> bool:
    cells = first_row(source).cells
    return len(cells) == 2 and is_number(cells[0]) and (is_number(cells[1]) or not cells[1])


def read(source: Source) -> Iterator[Block]:
    stem = source.name.stem
    named = {channel for word, channel in _CHANNELS.items() if re.search(f"(?<![a-z]){word}(?![a-z])", stem)}
    # `resp_rate` or `rip_quality` is about the channel, and isn't its waveform.
    if len(named) != 1 or re.search("rate|quality", stem):
        raise StrayFile(
            f"It has no header, and {stem!r} names no channel that breathtalk reads. "
            f"If it holds one, name the file for it: {', '.join(_CHANNELS)}."
        )
    channel = named.pop()
    source.notes.say(f"No header: read as time and {channel}, by the file's name.")
    return to_blocks(read_tables(source, {TIME: 0, channel: 1}, has_header=False), source)


READER = Reader("channel-csv", recognises, read, generic=True)
