"""What labels say of an accelerometer's day. The words are the belt's."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.labels import UNKNOWN
from breathtalk.tasks.labels.belt import OTHER_ACTIVITIES, belt_labels, covered
from breathtalk.tasks.labels.marks import LabelFile


def speaking_labels(files: Sequence[LabelFile], start_s: float, seconds: int) -> NDArray[np.int8]:
    """1, 0 or UNKNOWN for each second. Coughing and the like are not speaking, unless labelled so too."""
    labels, marks = belt_labels(files, start_s, seconds), [mark for file in files for mark in file.marks]
    left_out = labels.contradicted | covered(marks, ["unknown"], start_s, seconds)
    other = covered(marks, OTHER_ACTIVITIES, start_s, seconds) & (labels.speaking == UNKNOWN) & ~left_out
    return np.where(other, np.int8(0), labels.speaking)
