"""What the pair network sees: the belt network's inputs, and the fine detail of laughter and gestures.

Nothing here depends on the belt's gain or offset.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from breathtalk.tasks.belt.encoder.inputs import WAVE_RATE_HZ, network_inputs

Floats = NDArray[np.float64]

COLUMNS = 4
_MOMENT_S, _NEARBY_S, _USUAL_S = 1, 30, 120
_LEAST_LIVELINESS = 0.05  # keeps the logarithm of a flat stretch finite
_NEGLIGIBLE = 1e-9  # as a share of the largest value: the rounding of a running sum


def pair_inputs(wave: Floats, usable: NDArray[np.bool_]) -> NDArray[np.float32]:
    """The network's inputs, by sample and column. They are zero in unusable time.

    Args:
        wave: At WAVE_RATE_HZ, with a length that `network_inputs` takes.
        usable: For each sample.
    """
    bend = np.diff(wave, 2, prepend=[wave[0], wave[0]]) * usable
    roots = np.sqrt(np.abs(bend))  # so that one jolt hardly moves their mean
    of_moment, nearby, usual = (_mean_around(roots, usable, s) for s in (_MOMENT_S, _NEARBY_S, _USUAL_S))
    shape = np.arcsinh(_ratio(bend, nearby**2))
    liveliness = 2 * np.log(_ratio(of_moment, usual) + _LEAST_LIVELINESS) * usable
    return np.column_stack([network_inputs(wave, usable), shape, liveliness]).astype(np.float32)


def _mean_around(values: Floats, usable: NDArray[np.bool_], span_s: float) -> Floats:
    samples = round(span_s * WAVE_RATE_HZ)
    total = ndimage.uniform_filter1d(values, samples).clip(min=0)
    return _ratio(total, ndimage.uniform_filter1d(usable.astype(float), samples))


def _ratio(values: Floats, sizes: Floats) -> Floats:
    """Zero where there is no size to speak of."""
    return np.divide(values, sizes, out=np.zeros(len(values)), where=sizes > _NEGLIGIBLE * sizes.max())
