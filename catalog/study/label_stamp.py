"""Whether a study's labels and draw are still those that its last run compared with the model."""

import hashlib

from breathtalk.catalog.storage import fingerprint
from breathtalk.catalog.storage.stamped import Stamped, read_stamped
from breathtalk.catalog.study import Study
from breathtalk.catalog.study.label_sheet import LABELS_FILE
from breathtalk.catalog.study.validation_sample import SAMPLE_FILE
from breathtalk.schemas.errors import StoredDataError

_STAMP_FILE = "labels.json"  # in store/
_LARGEST_READ = 1 << 20  # bytes. A larger file may be a recording, and its size stands for its content.


class LabelStamp(Stamped):
    """What the labels were at the last run."""

    digest: str


def labels_digest(study: Study) -> str:
    """A digest of a `study`'s labels and its draw. It is empty if it has neither."""
    parts: list[object] = []
    for name in sorted(study.home.names()):
        if name.lower() in (LABELS_FILE, SAMPLE_FILE):
            parts.append(hashlib.sha256(study.home.read(name)).hexdigest())
    folder = study.home / "labels"
    for name, details in sorted(dict(folder.files()).items()) if folder.exists() else ():
        try:
            content = folder.read(name) if details["size"] <= _LARGEST_READ else b""
        except OSError:  # reading the labels reports it
            content = b""
        parts.append([name, details["size"], hashlib.sha256(content).hexdigest()])
    sources = [site.labels for site in study.settings.sites.values()]
    return fingerprint(parts, sources, study.settings.sheets.get("labels")) if parts else ""


def labels_changed(study: Study) -> bool:
    """Whether a `study`'s labels or its draw have changed since `stamp_labels`."""
    try:
        stamp = read_stamped(study.store, _STAMP_FILE, LabelStamp)
    except StoredDataError:
        stamp = None
    return labels_digest(study) != (stamp.digest if stamp else "")


def stamp_labels(study: Study) -> None:
    """Note that a `study`'s present labels have been compared. The caller holds its lock."""
    if labels_changed(study):
        study.store.write(_STAMP_FILE, LabelStamp(digest=labels_digest(study)).model_dump_json().encode())
