"""A throat microphone's WAV or FLAC file. This is the one place that tells sound from a belt's WAV file.

It is read a clip at a time, and only the clips' features leave this module.
"""

import math
from collections.abc import Iterator
from datetime import date
from typing import TYPE_CHECKING

from breathtalk.schemas.sound import CLIP_S, LOWEST_RATE_HZ, Clips
from breathtalk.tasks.ingest.limits import MAX_RATE_HZ, MAX_SOUND_RATE_HZ
from breathtalk.tasks.ingest.names import kind_of_file, words
from breathtalk.tasks.ingest.reader import RawSound, Reader
from breathtalk.tasks.ingest.readers.wav import doubt_length, wav_rate
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.source_file import SourceFile, StrayFile
from breathtalk.tasks.ingest.time.starts import start_s
from breathtalk.tasks.ingest.wanted import WantedSetting
from breathtalk.tasks.throat.clips import describe_clip

if TYPE_CHECKING:
    from soundfile import SoundFile

_NAMES = {"throat", "mic", "microphone", "audio", "sound"}
_CLIPS_JOINED = 500  # single clips take several times the memory of their numbers


def recognises(source: SourceFile) -> bool:
    if source.settings.never_sound or source.name.suffix == ".dat":  # WFDB's signal files may be FLAC
        return False
    if rate_hz := wav_rate(source):
        named = bool(_NAMES.intersection(words(source.name.stem))) and not _is_named_like_a_belt(source)
        return rate_hz > MAX_RATE_HZ or source.settings.sound or (named and rate_hz >= LOWEST_RATE_HZ)
    packed = source.head.startswith((b"fLaC", b"OggS", b"ID3\2", b"ID3\3", b"ID3\4"))
    return packed or source.head[4:11] == b"ftypM4A"


def listen(source: SourceFile, remarks: Remarks) -> RawSound:
    import soundfile

    if _is_named_like_a_belt(source) and not source.settings.sound:
        raise source.lacks(
            "it is named like a belt's file, but stored as sound",
            WantedSetting(
                "sound", False, "if it is a belt's; or sound = true, if it is a throat microphone's"
            ),
        )
    is_flac = source.head.startswith(b"fLaC") or source.name.suffix == ".flac"  # a tag may come first
    if not (is_flac or wav_rate(source)):
        raise StrayFile(
            "Sound in another format than WAV or FLAC. If it is a throat microphone's, convert it."
        )
    with source.unpacked(remarks) as path, source.parsing("sound"), soundfile.SoundFile(path) as file:
        if not LOWEST_RATE_HZ <= file.samplerate <= MAX_SOUND_RATE_HZ:
            raise source.error(
                f"its rate is {file.samplerate:,} Hz, and sound is read at {LOWEST_RATE_HZ} to "
                f"{MAX_SOUND_RATE_HZ:,} Hz. If it is no throat microphone's, correct its source settings."
            )
        if not is_flac:
            doubt_length(source, path, remarks)
        channel = _channel(file, source)
        first_s = start_s(source, None, remarks) + source.settings.clock_offset_s
        days = list(_days(file, channel, first_s, source))
        return RawSound(f"channel {channel + 1}", file.samplerate, days)


def _is_named_like_a_belt(source: SourceFile) -> bool:
    return kind_of_file(source.name.stem).is_belt


def _channel(file: "SoundFile", source: SourceFile) -> int:
    """Channels are never mixed: the other one may be a microphone in the room."""
    if file.channels == 1:
        return 0
    if isinstance(number := source.settings.channel, int) and number <= file.channels:
        return number - 1
    opening = file.read(CLIP_S * file.samplerate, "float32")
    file.seek(0)
    if opening.any() and (opening == opening[:, :1]).all():
        return 0
    wanted = WantedSetting("channel", 1, f"the throat microphone's, from 1 to {file.channels}")
    raise source.lacks(f"it has {file.channels} channels of sound", wanted)


def _days(
    file: "SoundFile", channel: int, first_s: float, source: SourceFile
) -> Iterator[tuple[date, Clips]]:
    """Clips count from the first sample, so that a file of one cough is one clip, and anew each day."""
    calendar, rate_hz = source.context.calendar, file.samplerate
    day = calendar.day_of(first_s)
    while True:
        day_end_s = calendar.bounds(day)[1]
        stop = math.ceil((day_end_s - first_s) * rate_hz)
        if parts := list(_clips_until(file, stop, channel, first_s)):
            yield day, Clips.joined(parts)
        if file.tell() < stop:
            return
        day = calendar.day_of(day_end_s)


def _clips_until(file: "SoundFile", stop: int, channel: int, first_s: float) -> Iterator[Clips]:
    rate_hz, clips = file.samplerate, []
    while (done := file.tell()) < stop:
        samples = file.read(min(CLIP_S * rate_hz, stop - done), "float32", always_2d=True)[:, channel]
        if not len(samples):
            break
        clips.append(describe_clip(samples, rate_hz, first_s + done / rate_hz))
        if len(clips) == _CLIPS_JOINED:
            yield Clips.joined(clips)
            clips = []
    if clips:
        yield Clips.joined(clips)


READER = Reader("audio", recognises, listen=listen)
