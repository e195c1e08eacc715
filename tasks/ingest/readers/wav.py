"""A sensor's signal as plain WAV. Its name or the settings say what it holds, and the settings when."""

from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path

import numpy as np

from breathtalk.schemas.findings.about_reading import FILE_CUT_OFF
from breathtalk.tasks.ingest.blocks import BLOCK_ROWS, Floats
from breathtalk.tasks.ingest.channels import choose_channels
from breathtalk.tasks.ingest.device import UNKNOWN_DEVICE, Device
from breathtalk.tasks.ingest.limits import MAX_RATE_HZ
from breathtalk.tasks.ingest.reader import RawSignals, Reader
from breathtalk.tasks.ingest.remarks import UNHEARD, Remarks
from breathtalk.tasks.ingest.source_file import SourceFile
from breathtalk.tasks.ingest.time.rates import checked_rate, counted
from breathtalk.tasks.ingest.time.starts import start_s

_FULL_SCALE = {"PCM_U8": 2**7, "PCM_16": 2**15, "PCM_24": 2**23, "PCM_32": 2**31}
_REDUCED_HZ = 500
_UNKNOWN_BYTES = 2**32 - 1
_MOST_BLOCK_SAMPLES = 1 << 22  # of all channels together


def wav_rate(source: SourceFile) -> int:
    """The rate that a WAV file states. Zero for any other file."""
    head = source.head
    if head[:4] not in (b"RIFF", b"RF64") or head[8:12] != b"WAVE" or (chunk := head.find(b"fmt ")) < 0:
        return 0
    return int.from_bytes(head[chunk + 12 : chunk + 16], "little")


def doubt_length(source: SourceFile, unpacked: Path, remarks: Remarks) -> None:
    """Tell of a WAV file that is shorter than its header says."""
    stated_bytes = int.from_bytes(source.head[4:8], "little")
    if unpacked.stat().st_size < stated_bytes < _UNKNOWN_BYTES:
        remarks.warn(FILE_CUT_OFF.found("The file is cut off; the part before the cut was read."))


def recognises(source: SourceFile) -> bool:
    return wav_rate(source) > 0 or (source.settings.never_sound and source.head.startswith(b"fLaC"))


def read(
    source: SourceFile,
    remarks: Remarks,
    device: Device = UNKNOWN_DEVICE,
    stated_start: datetime | None = None,
    clean: Callable[[Floats], Floats] | None = None,
) -> RawSignals:
    """Read a WAV file. Integer samples are given as counts.

    Args:
        source: The file.
        remarks: Told of choices and doubts.
        device: What made it, if that is known.
        stated_start: The start that a sidecar gives.
        clean: Mends the device's values. It sees each block with one more sample on either side.
    """
    import soundfile

    with source.unpacked(remarks) as path, source.parsing("WAV"):
        info = soundfile.info(path)
        if wav_rate(source):
            doubt_length(source, path, remarks)
    choice = choose_channels(
        [f"channel {n + 1}" for n in range(info.channels)], source, remarks, device=device
    )
    # A sound card's rate is brought down by averaging, which leaves a belt's few hertz as they are.
    too_fast = (source.settings.rate_hz or info.samplerate) > MAX_RATE_HZ
    averaged = info.samplerate // _REDUCED_HZ if too_fast else 1
    first_s = start_s(source, stated_start, remarks)
    rate_hz = checked_rate(source, info.samplerate / averaged, remarks)
    parts = (choice.columns_of(frames) for frames in _frames(source, averaged, clean))
    return RawSignals(choice, counted(parts, first_s, rate_hz), device)


def _frames(source: SourceFile, averaged: int, clean: Callable[[Floats], Floats] | None) -> Iterator[Floats]:
    """Blocks with a column for each channel, and a row for each `averaged` of the file's."""
    import soundfile

    with source.unpacked(UNHEARD) as path, source.parsing("WAV"), soundfile.SoundFile(path) as file:
        rows = min(BLOCK_ROWS, _MOST_BLOCK_SAMPLES // file.channels)
        size = max(rows // averaged, 1) * averaged
        for first in range(0, file.frames - averaged + 1, size):
            before = min(first, 1)
            count = min(size, file.frames - first) // averaged * averaged
            file.seek(first - before)
            frames = file.read(before + count + 1, always_2d=True) * _FULL_SCALE.get(file.subtype, 1)
            frames = np.where(np.isfinite(frames), frames, np.nan)
            if clean:
                frames = clean(frames)
            frames = frames[before : before + count]
            yield frames.reshape(-1, averaged, file.channels).mean(axis=1) if averaged > 1 else frames


READER = Reader("wav", recognises, read, generic=True)
