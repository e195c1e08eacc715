"""Finding a study's raw files without opening them."""

from dataclasses import dataclass

from breathtalk.catalog.study import Study
from breathtalk.schemas.errors import SettingsError

# "created" is the inode's change time on Linux, which also shows a rewrite that kept the old mtime.
_SIGNS_OF_CHANGE = ("size", "mtime", "created", "ETag")


@dataclass(frozen=True)
class RawFile:
    path: str  # below raw/
    size_bytes: int
    stamp: str  # while this stays the same, the checksum is trusted

    @property
    def site(self) -> str | None:
        return self._folder(0)

    @property
    def participant(self) -> str | None:
        return self._folder(1)

    def _folder(self, depth: int) -> str | None:
        folders = self.path.split("/")[:-1]
        return folders[depth] if depth < len(folders) else None


def scan_raw_files(study: Study) -> list[RawFile]:
    """Every file below raw/, sorted by path."""
    try:
        found = dict(study.raw.files())
    except OSError as error:
        # Carrying on would make that folder's days vanish from the tables.
        raise SettingsError(
            f"Can't list {error.filename}: {error.strerror}. "
            "Recordings go in raw/<site>/<participant>/, which must be readable."
        ) from error
    return [
        RawFile(_printable(path), details["size"], " ".join(str(details.get(s)) for s in _SIGNS_OF_CHANGE))
        for path, details in sorted(found.items())
    ]


def _printable(path: str) -> str:
    """A name that is not UTF-8 can't go in a table. Escaped, it is reported as unreadable."""
    return path.encode(errors="backslashreplace").decode()
