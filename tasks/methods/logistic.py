"""rConverse's first baseline: each breath judged alone. As in the paper, it is trained by max-margin."""

from functools import partial

from breathtalk.tasks.methods._crf import training
from breathtalk.tasks.methods._crf.calibration import calibrate, field_rows
from breathtalk.tasks.methods._crf.classification import classify

fit = partial(training.fit, "logistic", "rConverse's logistic regression baseline.")

__all__ = ["calibrate", "classify", "field_rows", "fit"]
