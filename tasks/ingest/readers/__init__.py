"""One module per format, each with a `READER`. Adding a module here adds the format."""

import importlib
import pkgutil
from collections.abc import Iterable
from functools import cache

from breathtalk.tasks.ingest.source import Reader, Source, StrayFile

# A file with such a name is meant as a recording, so passing over it would lose data unnoticed.
_RECORDING_SUFFIXES = {".acq", ".bdf", ".csv", ".edf", ".hea", ".parquet", ".tsv", ".wav", ".xlsx", ".zip"}


@cache
def all_readers() -> tuple[Reader, ...]:
    modules = [
        importlib.import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)
    ]
    return tuple(sorted((module.READER for module in modules), key=lambda reader: reader.generic))


def find_reader(source: Source) -> Reader:
    if source.name.name.startswith((".", "~$")):
        raise StrayFile("A hidden or temporary file.")
    for reader in all_readers():
        if reader.recognises(source):
            return reader
    if source.name.suffix not in _RECORDING_SUFFIXES:
        raise StrayFile("Not a recording in a format that breathtalk reads.")
    if not source.head.strip():
        raise source.error("the file is empty. Export it again, or remove it.")
    raise source.error(
        f"its content, which begins {source.head[:24]!r}, is in no format that breathtalk reads. "
        "Export it as UTF-8 CSV or Parquet, with the columns `time` and `respiration`."
    )


def companions(relative_path: str, all_relative_paths: Iterable[str]) -> list[str]:
    """The participant's other files whose content affects this file's result.

    They must lie where they do in raw/, relative to the file: a sidecar can be in a folder above it.
    """
    candidates = list(all_relative_paths)
    found = {path for reader in all_readers() for path in reader.companions(relative_path, candidates)}
    return sorted(found - {relative_path})
