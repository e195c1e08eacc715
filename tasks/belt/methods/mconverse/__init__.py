"""Rahman et al., "mConverse": quiet, listening or speaking for each 30 s window, smoothed by an HMM.

Its two-class case is their "Online Detection of Speaking". docs/methods.md lists the departures.
"""

from breathtalk.tasks.belt.methods.mconverse.classification import calibrate, classify, field_rows
from breathtalk.tasks.belt.methods.mconverse.training import fit

__all__ = ["calibrate", "classify", "field_rows", "fit"]
