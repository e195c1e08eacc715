"""Label files. `read_labels` gives free-text intervals for any sensor; `belt` reads them for a belt."""

from breathtalk.tasks.labels.marks import LabelContext, LabelFile, Mark
from breathtalk.tasks.labels.reading import MAX_BYTES, is_stray, read_labels

__all__ = ["MAX_BYTES", "LabelContext", "LabelFile", "Mark", "is_stray", "read_labels"]
