"""Find each breath's start, peak and end.

Follows the seven steps of Bari et al., "rConverse" (IMWUT 2018), section 4.2. Departures:

- Smoothing widths are in seconds, and a third, wider one serves where heartbeat or footsteps
  ripple the signal, with or without an accelerometer.
- A swing is screened against the upper quartile of the swings around it, not the recording's
  mean, because depth changes many times over with posture. The limit is 30%, not 10%, and half
  that where the rhythm says that a breath is missing.
- A notch moves a peak only if it is deeper than ripple, and a level top is marked in its middle.
- A spurious swing is merged into its neighbours, smallest first, so no time is dropped.
- A breath may last 20 s, not 12.5 s: one spoken sentence can take longer than that.
"""

from functools import cache

import numpy as np
import scipy
from numba import njit
from numpy.typing import NDArray
from scipy import ndimage

from breathtalk.schemas.signals import RATE_HZ, Activity, Screening
from breathtalk.tasks.belt.waveform import block_means, local_median
from breathtalk.tasks.runs import runs

_STILL_SMOOTHING_S = 0.25
_WALKING_SMOOTHING_S = 0.515
_RIPPLE_SMOOTHING_S = 0.7
_BREATHING_BAND_HZ, _RIPPLE_BAND_HZ = (0.1, 0.7), (0.9, 3.0)
_BAND_DECIMATION = 3
_RIPPLE_POWER_SHARE = 0.08
_CENTRE_LINE_S = 4.0  # the paper's T = 2 s on each side
_MIN_PHASE_S = 0.4
_MAX_BREATH_S = 20.0
_MIN_SWING_SHARE, _SWING_PERCENTILE = 0.3, 75
_MISSED_BREATH_DISCOUNT = 0.5
_OVERLONG_CYCLES, _OVERLONG_S = 0.35, 8.0
_NEIGHBOURING_SWINGS = 25

Wave = NDArray[np.float64]
Points = NDArray[np.int64]

_PEAK_INSPIRED_SHARE = 0.7
_NOTCH_SHARE = 0.15
_TOP_SHARE = 0.03
_VALLEY_DEPTH_SHARE = 0.3
_VALLEY_SLOPE_SHARE = 0.15


def detect_breaths(wave: Wave, screening: Screening) -> NDArray[np.int32]:
    """Return the sample numbers of (start, peak, end) for each breath in countable time.

    `wave` is at RATE_HZ, has no NaN, and goes up on inhaling.
    """
    smooth = _smoothed(wave, screening)
    found = [np.empty((0, 3), np.int64)]
    for start, stop in runs(screening.countable) * RATE_HZ:
        found.append(start + _detect_in_stretch(smooth[start:stop]))
    return np.concatenate(found).astype(np.int32)


def _smoothed(wave: Wave, screening: Screening) -> Wave:
    breathing, ripple = (local_median(power, screening.countable, 31) for power in _band_powers(wave))
    smooth = _moving_average(wave, _STILL_SMOOTHING_S)
    for seconds, width_s in (
        (screening.activity == Activity.WALKING, _WALKING_SMOOTHING_S),
        (ripple > _RIPPLE_POWER_SHARE * breathing, _RIPPLE_SMOOTHING_S),
    ):
        for start, stop in runs(ndimage.maximum_filter1d(seconds, 5)):
            # Fading between widths avoids a kink that would read as a turn.
            share = _moving_average(np.repeat(seconds[start:stop].astype(float), RATE_HZ), 2.0)
            part = smooth[start * RATE_HZ : stop * RATE_HZ]
            part += share * (_moving_average(part, width_s) - part)
    return smooth


def _band_powers(wave: Wave) -> list[Wave]:
    """Energy in each second at the rates of breathing, and at those of heartbeat and footsteps."""
    rate_hz, slow = RATE_HZ / _BAND_DECIMATION, block_means(wave, _BAND_DECIMATION)
    edges = (np.arange(len(wave) // RATE_HZ) * rate_hz).astype(int)
    return [
        np.add.reduceat(scipy.signal.sosfilt(_band_pass(band, rate_hz), slow) ** 2, edges)
        for band in (_BREATHING_BAND_HZ, _RIPPLE_BAND_HZ)
    ]


@cache  # for a stream's few minutes, designing the filter takes longer than running it
def _band_pass(band_hz: tuple[float, float], rate_hz: float) -> NDArray[np.float64]:
    return scipy.signal.butter(3, band_hz, "bandpass", fs=rate_hz, output="sos")


def _moving_average(values: Wave, width_s: float) -> Wave:
    return ndimage.uniform_filter1d(values, int(width_s * RATE_HZ) | 1, mode="reflect")


def _detect_in_stretch(smooth: Wave) -> NDArray[np.int64]:
    min_phase = round(_MIN_PHASE_S * RATE_HZ)
    points = _between_intercepts(smooth, _moving_average(smooth, _CENTRE_LINE_S))
    if len(points) < 3:
        return np.empty((0, 3), np.int64)
    # Small wiggles would drag the quartile down, so it is taken again once they are gone.
    for _ in range(2):
        points = _merge_small_swings(smooth, points, _min_swing(smooth, points), min_phase)
    min_swing = _min_swing(smooth, points) * np.where(_overlong(points), _MISSED_BREATH_DISCOUNT, 1.0)
    points = _split_missed_cycles(smooth, points, min_swing, min_phase)
    breaths = _corrected_breaths(smooth, points)
    return breaths[breaths[:, 2] - breaths[:, 0] <= _MAX_BREATH_S * RATE_HZ]


def _min_swing(smooth: Wave, points: NDArray[np.int64]) -> Wave:
    """The least height that counts, for the swing that starts at each point."""
    swings = np.abs(np.diff(smooth[points], append=smooth[points[-2:-1]]))
    return _MIN_SWING_SHARE * ndimage.percentile_filter(swings, _SWING_PERCENTILE, _NEIGHBOURING_SWINGS)


def _overlong(points: NDArray[np.int64]) -> NDArray[np.bool_]:
    """The swings so much longer than their like that a shallow breath may hide in them."""
    lengths = np.diff(points, append=points[-1])
    usual, width = np.empty_like(lengths), _NEIGHBOURING_SWINGS // 2
    for phase in (0, 1):
        # Mirrored here: given an even width and few values, SciPy's filter reads past their end.
        mirrored = np.pad(lengths[phase::2], width, "symmetric")
        usual[phase::2] = ndimage.median_filter(mirrored, width)[width:-width]
    usual_cycle = usual + np.roll(usual, 1)
    return (lengths > usual + _OVERLONG_CYCLES * usual_cycle) | (lengths > _OVERLONG_S * RATE_HZ)


# The sequential loops. `points` are alternating valleys and peaks.


@njit(cache=True)
def _between_intercepts(wave: Wave, centre_line: Wave) -> Points:
    """Steps 3 to 6: the extreme between each two crossings of the centre line."""
    points = np.empty(len(wave) + 1, np.int64)
    count, best = 0, 0
    above = wave[0] > centre_line[0]
    for k in range(1, len(wave)):
        if (wave[k] > centre_line[k]) != above:
            points[count] = best
            count, best, above = count + 1, k, not above
        elif (above and wave[k] > wave[best]) or (not above and wave[k] < wave[best]):
            best = k
    points[count] = best
    return _alternating(wave, points[: count + 1])


@njit(cache=True)
def _alternating(wave: Wave, points: Points) -> Points:
    """On a steep baseline a peak can lie below the valley before it; neither is then a turn."""
    kept = np.empty_like(points)
    count = 0
    for point in points:
        if count >= 2 and (wave[point] - wave[kept[count - 1]]) * _swing(wave, kept, count - 2) >= 0:
            count -= 1
        elif count == 1 and wave[point] == wave[kept[0]]:
            continue
        kept[count] = point
        count += 1
    return kept[:count]


@njit(cache=True)
def _swing(wave: Wave, points: Points, k: int) -> float:
    return wave[points[k + 1]] - wave[points[k]]


@njit(cache=True)
def _merge_small_swings(wave: Wave, points: Points, min_swing: Wave, min_phase: int) -> Points:
    """Step 7: remove each swing that is too low or too brief, and smaller than both its neighbours."""
    kept, limit = np.empty_like(points), np.empty_like(min_swing)
    count = 0
    for k in range(len(points)):
        kept[count], limit[count] = points[k], min_swing[k]
        count += 1
        while count >= 4:
            middle = count - 3
            height = abs(_swing(wave, kept, middle))
            spurious = height < limit[middle] or kept[middle + 1] - kept[middle] < min_phase
            neighbours = min(abs(_swing(wave, kept, middle - 1)), abs(_swing(wave, kept, middle + 1)))
            if not spurious or height > neighbours:
                break
            kept[middle], limit[middle] = kept[count - 1], limit[count - 1]
            count -= 2
    return kept[:count]


@njit(cache=True)
def _split_missed_cycles(wave: Wave, points: Points, min_swing: Wave, min_phase: int) -> Points:
    """Steps 5 and 6: a reversal within a limb, as high and as long as a breath's, is a breath."""
    found = np.empty(len(points) + len(wave) // min_phase, np.int64)
    count = 0
    for k in range(len(points) - 1):
        found[count] = points[k]
        count += 1
        sign = np.sign(_swing(wave, points, k))
        turn = back = points[k]
        for at in range(points[k] + 1, points[k + 1] + 1):
            reversal = sign * (wave[turn] - wave[back])
            if reversal >= min_swing[k] and sign * (wave[at] - wave[back]) >= min_swing[k]:
                if min(turn - found[count - 1], back - turn, points[k + 1] - back) >= min_phase:
                    found[count], found[count + 1] = turn, back
                    count += 2
                    turn = back = at
                else:
                    back = turn
            if sign * (wave[at] - wave[turn]) > 0:
                turn = back = at
            elif sign * (wave[at] - wave[back]) < 0:
                back = at
    found[count] = points[-1]
    return found[: count + 1]


@njit(cache=True)
def _corrected_breaths(wave: Wave, points: Points) -> NDArray[np.int64]:
    """Move valleys past expiratory pauses and peaks before held breaths; return (start, peak, end)."""
    first = 0 if _swing(wave, points, 0) > 0 else 1
    moved = points[first:].copy()
    for k in range(0, len(moved) - 1, 2):
        if k + 2 < len(moved):
            moved[k + 1] = _end_of_rise(wave, moved[k], moved[k + 1], moved[k + 2])
        moved[k] = _start_of_rise(wave, moved[k], moved[k + 1])
    breaths = np.empty(((len(moved) - 1) // 2, 3), np.int64)
    for k in range(len(breaths)):
        breaths[k] = moved[2 * k : 2 * k + 3]
    return breaths


@njit(cache=True)
def _end_of_rise(wave: Wave, valley: int, peak: int, next_valley: int) -> int:
    """The first notch by which most of the breath is drawn, or else the middle of its top."""
    height = wave[peak] - wave[valley]
    top = valley
    for at in range(valley + 1, peak):
        if wave[at] > wave[top]:
            top = at
        elif (
            wave[top] - wave[valley] >= _PEAK_INSPIRED_SHARE * height
            and wave[top] - wave[at] >= _NOTCH_SHARE * height
        ):
            return top
    # A clipped top is level, and its highest sample could be anywhere on it.
    level = wave[peak] - _TOP_SHARE * min(height, wave[peak] - wave[next_valley])
    first = last = peak
    while first - 1 > valley and wave[first - 1] >= level:
        first -= 1
    while last + 1 < next_valley and wave[last + 1] >= level:
        last += 1
    return (first + last) // 2


@njit(cache=True)
def _start_of_rise(wave: Wave, valley: int, peak: int) -> int:
    """The last point near the bottom from which the signal climbs without a pause."""
    low = wave[valley] + _VALLEY_DEPTH_SHARE * (wave[peak] - wave[valley])
    steepest = -np.inf
    for at in range(valley, peak):
        steepest = max(steepest, wave[at + 1] - wave[at])
    for at in range(peak - 1, valley, -1):
        if wave[at] <= low and wave[at] - wave[at - 1] < _VALLEY_SLOPE_SHARE * steepest:
            return at
    return valley
