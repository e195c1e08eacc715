"""What a format's module declares, and what its reading gives."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from breathtalk.schemas.sound import Clips
from breathtalk.tasks.ingest.blocks import Block
from breathtalk.tasks.ingest.channels import ChannelChoice
from breathtalk.tasks.ingest.device import UNKNOWN_DEVICE, Device
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.source_file import Companions, SourceFile


@dataclass(frozen=True)
class RawSignals:
    """A file's belt and accelerometer, as the file has them."""

    choice: ChannelChoice
    blocks: Iterator[Block]  # of a few megabytes at most. They are read as they are asked for.
    device: Device = UNKNOWN_DEVICE
    time_columns: str = ""  # their names, for `inspect`


@dataclass(frozen=True)
class RawSound:
    """A throat microphone's file, as the features of its clips."""

    channel: str  # the one that was read, for `inspect`
    rate_hz: float
    days: list[tuple[date, Clips]]  # about 10 MB each


@dataclass(frozen=True)
class Reader:
    """One format. Each module of `readers` declares one, as `READER`, with `read`, `listen` or `unpack`."""

    format: str
    recognises: Callable[[SourceFile], bool]  # from its head; cheap
    read: Callable[[SourceFile, Remarks], RawSignals] | None = None
    listen: Callable[[SourceFile, Remarks], RawSound] | None = None
    # Puts the files that it holds in an empty folder.
    unpack: Callable[[SourceFile, Path, Remarks], list[SourceFile]] | None = None
    generic: bool = False  # asked only after the devices' formats, which may be special cases of it
    companions: Companions | None = None
