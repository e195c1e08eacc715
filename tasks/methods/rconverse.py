"""Bari et al., "rConverse": a CRF over the parses of a grammar of conversations. See docs/methods.md."""

from functools import partial

from breathtalk.tasks.methods._crf import training
from breathtalk.tasks.methods._crf.calibration import calibrate, field_rows
from breathtalk.tasks.methods._crf.classification import classify

fit = partial(training.fit, "rconverse", "rConverse's CRF-CFG over breaths.")

__all__ = ["calibrate", "classify", "field_rows", "fit"]
