"""A sensor's signal as plain WAV. Its name or the settings say what it holds, and the settings when."""

from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path

import numpy as np

from breathtalk.tasks.ingest.channels import choose_channels
from breathtalk.tasks.ingest.limits import MAX_RATE_HZ
from breathtalk.tasks.ingest.source import BLOCK_ROWS, RECOPY, Block, Floats, Reader, Source
from breathtalk.tasks.ingest.stamps import checked_rate, counted, start_s

_FULL_SCALE = {"PCM_U8": 2**7, "PCM_16": 2**15, "PCM_24": 2**23, "PCM_32": 2**31}
_REDUCED_HZ = 500


def wav_rate(source: Source) -> int:
    """Zero for any other file."""
    head = source.head
    if head[:4] not in (b"RIFF", b"RF64") or head[8:12] != b"WAVE" or (chunk := head.find(b"fmt ")) < 0:
        return 0
    return int.from_bytes(head[chunk + 12 : chunk + 16], "little")


def note_cut(source: Source, path: Path) -> None:
    if path.stat().st_size < int.from_bytes(source.head[4:8], "little") < 2**32 - 1:
        source.notes.warn(f"The file is cut off; the part before the cut was read. {RECOPY}")


def recognises(source: Source) -> bool:
    return wav_rate(source) > 0 or (source.settings.never_sound and source.head.startswith(b"fLaC"))


def read(
    source: Source, stated: datetime | None = None, clean: Callable[[Floats], Floats] | None = None
) -> Iterator[Block]:
    """Integer samples are given as counts. `clean` sees each block with one more sample on either side."""
    import soundfile

    with source.unpacked() as path, source.parsing("WAV"), soundfile.SoundFile(path) as file:
        chosen = choose_channels([f"channel {n + 1}" for n in range(file.channels)], source)
        if wav_rate(source):
            note_cut(source, path)
        # A sound card's rate is brought down by averaging, which leaves a belt's few hertz as they are.
        too_fast = (source.settings.rate_hz or file.samplerate) > MAX_RATE_HZ
        averaged = file.samplerate // _REDUCED_HZ if too_fast else 1
        size = BLOCK_ROWS // averaged * averaged

        def parts() -> Iterator[dict[str, Floats]]:
            for first in range(0, file.frames - averaged + 1, size):
                before, count = min(first, 1), min(size, file.frames - first) // averaged * averaged
                file.seek(first - before)
                frames = file.read(before + count + 1, always_2d=True) * _FULL_SCALE.get(file.subtype, 1)
                frames = np.where(np.isfinite(frames), frames, np.nan)
                frames = (clean(frames) if clean else frames)[before : before + count]
                if averaged > 1:
                    frames = frames.reshape(-1, averaged, file.channels).mean(axis=1)
                yield {role: channel.convert(frames[:, channel.place]) for role, channel in chosen.items()}

        yield from counted(parts(), start_s(source, stated), checked_rate(source, file.samplerate / averaged))


READER = Reader("wav", recognises, read, generic=True)
