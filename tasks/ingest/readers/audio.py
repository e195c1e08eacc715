"""Sound. This is the one place that tells it from a belt's WAV file."""

from collections.abc import Iterator

from breathtalk.tasks.ingest.limits import MAX_RATE_HZ
from breathtalk.tasks.ingest.names import kind_of
from breathtalk.tasks.ingest.readers.wav import wav_rate
from breathtalk.tasks.ingest.source import Block, Reader, Source, StrayFile


def recognises(source: Source) -> bool:
    packed = (
        source.head.startswith((b"fLaC", b"OggS", b"ID3\2", b"ID3\3", b"ID3\4"))
        or source.head[4:11] == b"ftypM4A"
    )
    return packed or wav_rate(source) > MAX_RATE_HZ


def read(source: Source) -> Iterator[Block]:
    if kind_of(source.name.stem, of_file=True).is_belt:
        raise source.error(
            f"it is named like a belt's file, but stored as sound. Export it as WAV at up to {MAX_RATE_HZ:,} "
            "Hz; if it is sound, set ignore = true for it."
        )
    raise StrayFile("A sound recording, which breathtalk doesn't read.")


READER = Reader("audio", recognises, read)
