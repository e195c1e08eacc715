"""rConverse's second baseline: a linear chain for conversation, and another for speaking."""

from functools import partial

from breathtalk.tasks.methods._crf import training
from breathtalk.tasks.methods._crf.calibration import calibrate, field_rows
from breathtalk.tasks.methods._crf.classification import classify

fit = partial(training.fit, "chain_crf", "rConverse's linear-chain CRF baseline.")

__all__ = ["calibrate", "classify", "field_rows", "fit"]
