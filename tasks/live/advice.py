"""What someone who is fitting a belt needs to know: does it fit, which way up is it, does it show speech."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.signals import RATE_HZ, Polarity
from breathtalk.tasks.belt.methods.mconverse.windows import MEASURES, WINDOW_S, cycle_measures
from breathtalk.tasks.live.detector import NO_BREATH, WARMING_UP, Second
from breathtalk.tasks.live.looking import WARM_UP_S, Look, Wearing

CLEAR_ODDS = 1.0  # of polarity. A study waits for more, but it has hours and not a minute.
_FIT_S = 10  # the latest verdicts, of which half must be usable
_SPEECH_S = 4  # more than a cough or a sigh

_LOOSE = "The signal doesn't look like breathing. Tighten the belt, and check that it lies flat on the chest."
_REMEDIES = {  # by the reason for which a second is unusable
    "gap": "No samples are arriving. Check the belt's battery and its connection.",
    "missing_samples": "Many samples are being lost. Move the receiver closer to the belt.",
    "belt_off": "The signal hardly moves. Check that the belt is on, and that its leads are plugged in.",
    "belt_loose": _LOOSE,
    NO_BREATH: _LOOSE,
    "clipped": "The signal hits the sensor's limit. Loosen the belt a little, or lower its gain.",
    "artifact": "The signal has spikes or steps. Check the leads, and ask the wearer to sit still.",
    "moving": "Movement hides the breathing. Ask the wearer to sit still.",
    "declined": "The model can't judge this breathing. Check the fit, and ask the wearer to sit still.",
}


@dataclass(frozen=True)
class Advice:
    """The result of one check, and what to do about it."""

    outcome: Literal["good", "bad", "waiting"]
    text: str


SIGNAL_IS_BACK = Advice("waiting", "Samples are arriving again. The next verdict takes a little while.")
_AFTER_THE_FIT = Advice("waiting", "This can be checked once the belt shows clear breaths.")


def blames_lost_samples(latest: Sequence[Second]) -> bool:
    """Whether the last fault among the newest verdicts is that samples didn't arrive."""
    faults = [second.reason for second in latest[-_FIT_S:] if second.reason not in (None, WARMING_UP)]
    return bool(faults) and faults[-1] in ("gap", "missing_samples")


def given_fit(fit: Advice, other: Advice) -> Advice:
    """Another check, without its tick while the fit is bad: that was earned by a signal which is gone."""
    return _AFTER_THE_FIT if fit.outcome == "bad" and other.outcome == "good" else other


def on_fit(latest: Sequence[Second], is_stalled: bool) -> Advice:
    """Say whether the belt gives a usable signal. `latest` ends with the newest verdict."""
    if is_stalled:
        return Advice("bad", _REMEDIES["gap"])
    reasons = [second.reason for second in latest[-_FIT_S:]]
    faults = Counter(reason for reason in reasons if reason and reason != WARMING_UP)
    if faults.total() >= _FIT_S / 2:
        if None in reasons and not any(reasons[reasons.index(None) :]):  # the fault is over, not recurring
            return Advice("waiting", "The breaths are back. Wait a few seconds, and see if that lasts.")
        return Advice("bad", _REMEDIES[faults.most_common(1)[0][0]])
    if not reasons or reasons[-1] == WARMING_UP or None not in reasons:
        return Advice("waiting", f"The first verdict takes {WARM_UP_S} s of breathing.")
    if reasons[-1]:
        return Advice("waiting", "The last seconds could not be judged. Wait, and see if that passes.")
    return Advice("good", "The belt shows clear breaths.")


def on_polarity(wearing: Wearing, given: Polarity) -> Advice:
    """Say which way the signal goes on inhaling, and whether that agrees with the `given` setting."""
    if wearing.length_s < WARM_UP_S or abs(wearing.upright_odds) < CLEAR_ODDS:
        return Advice("waiting", "It is not yet clear which way the signal goes on inhaling.")
    way = "up" if wearing.upright_odds > 0 else "down"
    if given not in ("auto", f"inhale-{way}"):
        return Advice(
            "bad",
            f"Inhaling seems to go {way}, but the polarity is set to {given}, and the verdicts follow that. "
            "Turn the belt or its leads round, or correct the setting.",
        )
    if given == "auto" and way == "down":
        return Advice("good", "Inhaling goes down. breathtalk allows for that, and shows it going up.")
    if given == "auto":
        return Advice("good", "Inhaling goes up.")
    return Advice("good", f"Inhaling goes {way}, as set.")


def on_speech(speaking_s: int) -> Advice:
    """Say whether speech has been found, given the time judged so since the belt was put on."""
    if speaking_s >= _SPEECH_S:
        return Advice("good", "Speech has been found. Check that the wearer was speaking then.")
    return Advice("waiting", "No speech yet. Ask the wearer to talk for half a minute.")


def recent_features(look: Look) -> dict[str, NDArray[np.float64]]:
    """mConverse's measures of each breath that ended in the last window; none if there was no such breath."""
    breaths = look.breaths[look.breaths.end_s > len(look.screening.quality) - WINDOW_S]
    if breaths.empty:
        return {}
    cycles = np.rint(breaths[["start_s", "peak_s", "end_s"]].to_numpy() * RATE_HZ).astype(np.intp)
    features = dict(zip(MEASURES, cycle_measures(look.wave, cycles), strict=True))
    return features | {"breaths_per_minute": 60 / (features["inhalation_s"] + features["exhalation_s"])}
