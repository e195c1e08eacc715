"""A belt's values that leave their range at one end, and come back at the other."""

import numpy as np
from scipy import ndimage

from breathtalk.tasks.ingest.blocks import Mask
from breathtalk.tasks.ingest.signal.levels import LEAST_LEVELS, Levels, around

_LEAST_WRAPS = 4  # fewer count only in a range that is an integer type's
_WILD_S = 5.0  # lost on either side of a swing that can't be unwrapped


def wrapping_range(levels: Levels) -> float | None:
    """The width of the range around which a signal wraps. None if it doesn't."""
    steps = levels.steps
    if len(steps) < 5 * LEAST_LEVELS:
        return None
    span = float(np.ptp(levels.values))
    jumps = np.flatnonzero(steps > span / 2)
    if not 0 < len(jumps) < len(steps) / 5 or _clips(levels):
        return None
    shorter_way = np.minimum(steps, span - steps)
    pace = np.median(around(shorter_way, jumps, np.r_[-2, -1, 1, 2]), axis=1)
    # A step in the baseline goes between two levels instead.
    end_to_end = span - steps[jumps] <= np.minimum(3 * pace + steps.min(), 0.3 * span)
    type_size = _size_of_filled_type(levels)
    if end_to_end.mean() < 0.5 or (end_to_end.sum() < _LEAST_WRAPS and not type_size):
        return None
    falls = np.diff(levels.values)[jumps] < 0
    if len(jumps) >= _LEAST_WRAPS and (falls.all() or not falls.any()):
        return None  # a sawtooth: breathing that leaves the range also comes back
    return type_size or float(max(span, np.median((steps[jumps] + pace)[end_to_end])))


def beyond_unwrapping(levels: Levels, width: float) -> Mask:
    """The runs around swings of a whole range, which may have wrapped more or less often than was counted."""
    is_wild = np.abs(levels.values - np.median(levels.values)) > width
    reach = round(_WILD_S / levels.period / levels.lengths.mean())
    return ndimage.maximum_filter1d(is_wild, 2 * reach + 1)


def _clips(levels: Levels) -> bool:
    is_extreme = (levels.values == levels.values.min()) | (levels.values == levels.values.max())
    return bool(levels.lengths[is_extreme].sum() > 0.02 * levels.lengths.sum())


def _size_of_filled_type(levels: Levels) -> float | None:
    """The number of counts in a signed or unsigned integer type, if the values are counts that fill one."""
    low, high = levels.values.min(), levels.values.max()
    size = float(2 ** np.ceil(np.log2(high - low + 1)))
    fits_unsigned = low >= 0 and high < size
    fits_signed = low >= -size / 2 and high < size / 2
    fills = high - low > 0.95 * size > 200
    are_counts = (levels.values == np.rint(levels.values)).all()
    return size if fills and are_counts and (fits_unsigned or fits_signed) else None
