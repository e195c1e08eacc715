"""Which reader a file gets, and what becomes of a file that has none."""

import importlib
import pkgutil
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache

from breathtalk.schemas.errors import InputError
from breathtalk.schemas.suffixes import DOCUMENT_SUFFIXES, PICTURE_SUFFIXES
from breathtalk.tasks.ingest import limits, readers
from breathtalk.tasks.ingest.names import (
    ChannelKind,
    is_time,
    kind_of,
    kind_of_file,
    names_accelerometer,
    without_belt_site,
    words,
)
from breathtalk.tasks.ingest.reader import Reader
from breathtalk.tasks.ingest.source_file import HEAD_BYTES, SourceFile, StrayFile, neighbours, plain_name
from breathtalk.tasks.ingest.text.lines import encoding_of, text_head

# Passing over a file that is meant as a recording would lose data unnoticed. These tell such files.
# The first are formats of many channels, so that a name such as `eeg` doesn't rule out a belt.
_MANY_CHANNELS = {
    *(".acq", ".bdf", ".edf", ".h5", ".hea", ".mat", ".parquet", ".xdf", ".xlsx"),
    *(".adicht", ".cnt", ".easy", ".ebm", ".eeg", ".feather", ".fif", ".gdf", ".hdf5", ".mf4", ".mff"),
    *(".nc", ".npy", ".npz", ".nwb", ".ods", ".pkl", ".poly5", ".rec", ".sem", ".set", ".smr", ".smrx"),
    *(".sqlite", ".tdms", ".unisens", ".vhdr", ".vital", ".xdfz", ".xls", ".xlsb", ".xlsm"),
}
_INDEXES = {"unisens.xml"}  # of a folder that is one recording
_ARCHIVES = {".7z", ".bz2", ".rar", ".tar", ".tgz", ".xz", ".zip"}
_ANY_CHANNEL = {".csv", ".dat", ".tsv", ".wav"}
_ANY_BINARY = {".bin", ".dat", ".raw"}
_SIDECARS = {".json", ".xml", ".yaml", ".toml"}
_ANNOTATIONS = {".eaf", ".textgrid", ".rttm", ".atr", ".qrs", ".vmrk"}
_PROSE = {"notes", "readme", "diary"}
_MOST_STRAY_BYTES, _MOST_STRAY_BINARY_BYTES = 10**6, 10**4
_LEAST_SAMPLES = 500
_LEAST_RECORDS, _MOST_FIELDS = 100, 20


@cache
def all_readers() -> tuple[Reader, ...]:
    """The `READER` of each module in `readers`, in the order in which they are asked."""
    names = [found.name for found in pkgutil.iter_modules(readers.__path__)]
    declared = [importlib.import_module(f"{readers.__name__}.{name}").READER for name in names]
    return tuple(sorted(declared, key=lambda reader: reader.generic))


def find_reader(source: SourceFile) -> Reader:
    """The reader of a file's format. Raises StrayFile or InputError if it has none."""
    if source.settings.ignore:
        raise StrayFile("study.toml says to ignore it.")
    if source.name.name.startswith((".", "~$")) or "__MACOSX/" in source.context.relative_path:
        raise StrayFile("A hidden or temporary file.")
    if source.path.stat().st_size > limits.MAX_FILE_BYTES:
        raise source.error(f"it is larger than the limit of {limits.MAX_FILE_BYTES:,} bytes. Split it.")
    if _names_abdomen(source.context.relative_path) and not source.settings.channel:
        for chest in source.companions(_chest_files):
            raise StrayFile(
                f"The chest belt, {chest.path.name}, is read instead. Set `channel` to read this."
            )
    for reader in all_readers():
        if reader.recognises(source):
            return reader
    raise _unrecognised(source)


def companions(relative_path: str, all_relative_paths: Iterable[str]) -> list[str]:
    """The participant's other files whose content affects this file's result.

    They must lie where they do in raw/, relative to the file: a sidecar can be in a folder above it.
    """
    candidates = list(all_relative_paths)
    choosers = [_chest_files, *(reader.companions for reader in all_readers() if reader.companions)]
    chosen = {path for choose in choosers for path in choose(relative_path, candidates)}
    return sorted(chosen - {relative_path})


def _names_abdomen(path: str) -> bool:
    return kind_of_file(plain_name(path).stem) == ChannelKind.ABDOMEN


def _chest_files(path: str, candidates: Sequence[str]) -> list[str]:
    """For an abdomen belt's file, the chest belt's of the same recording."""
    if not _names_abdomen(path):
        return []
    common = without_belt_site(plain_name(path).name)
    found = []
    for other, name in neighbours(path, candidates).items():
        if without_belt_site(name.name) == common and kind_of_file(name.stem) == ChannelKind.CHEST:
            found.append(other)
    return found


def _unrecognised(source: SourceFile) -> InputError | StrayFile:
    if not _meant_as_recording(source):
        return StrayFile("Not a recording in a format that breathtalk reads.")
    if not source.head.strip():
        return source.error("the file is empty. Export it again, or remove it.")
    return source.error(
        f"its content, which begins {source.head[:24]!r}, is in no format that breathtalk reads. Export it "
        "as CSV with the columns `time` and `respiration`; if it is no recording, set ignore = true for it."
    )


def _meant_as_recording(source: SourceFile) -> bool:
    stem, suffix, size = source.name.stem, source.name.suffix, source.path.stat().st_size
    kind = kind_of_file(stem)
    if kind == ChannelKind.UNKNOWN and len(suffix) > 3:  # a suffix may name the sensor: `.resp`
        kind = kind_of_file(suffix)
    if suffix in _MANY_CHANNELS | _ARCHIVES or source.name.name in _INDEXES:
        return True
    if kind == ChannelKind.OTHER and names_accelerometer(stem):
        kind = ChannelKind.UNKNOWN
    if suffix in PICTURE_SUFFIXES or kind == ChannelKind.OTHER:
        return False
    if _PROSE.intersection(words(stem)) and suffix not in _ANY_BINARY:  # a diary study names all files so
        return False
    if suffix in DOCUMENT_SUFFIXES - {".log"} or suffix in _ANNOTATIONS:
        return False
    if suffix in _SIDECARS or suffix == ".log":
        return (kind.hints_at_belt and size > HEAD_BYTES) or _holds_samples(source)
    if kind.hints_at_belt:
        return True
    is_binary = size > _MOST_STRAY_BINARY_BYTES and not encoding_of(source)
    return suffix in _ANY_CHANNEL or size > _MOST_STRAY_BYTES or is_binary or _holds_samples(source)


def _holds_samples(source: SourceFile) -> bool:
    """Text with many numbers, which is little else, speaks of a belt, or repeats one timed record."""
    text = text_head(source)
    numbers, found = re.findall(rb"\d[\d.]*", text), re.findall(rb"[A-Za-z]{3,}", text)
    if len(numbers) < _LEAST_SAMPLES:
        return False
    names = Counter(word.decode() for word in found)
    if len(numbers) > 10 * len(found) or any(kind_of(name).is_belt for name in names):
        return True
    records = sum(count for name, count in names.items() if is_time(name))
    of_other_sensor = any(
        kind_of(name) == ChannelKind.OTHER and not names_accelerometer(name) for name in names
    )
    return records >= _LEAST_RECORDS and len(names) <= _MOST_FIELDS and not of_other_sensor
