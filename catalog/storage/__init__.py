"""Files and folders, whatever they hold: atomic writes, locks, temporary folders and fingerprints."""

from breathtalk.catalog.storage.fingerprints import fingerprint
from breathtalk.catalog.storage.folder import UNFINISHED, Folder, file_checksum
from breathtalk.catalog.storage.scratch import (
    remove_abandoned_scratch,
    scratch_folder,
    temporary_files_in_scratch,
)

__all__ = [
    "UNFINISHED",
    "Folder",
    "file_checksum",
    "fingerprint",
    "remove_abandoned_scratch",
    "scratch_folder",
    "temporary_files_in_scratch",
]
