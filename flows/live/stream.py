"""Verdicts on a belt's signal as it arrives, by the bundled model or a study's."""

import os
from pathlib import Path
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from breathtalk.catalog.bundled_models import network_of
from breathtalk.catalog.models import bundled_model, load_calibration
from breathtalk.catalog.study import Study, open_study
from breathtalk.flows.results.arrays import SITE, checked_signal
from breathtalk.flows.sensors.belt import BELT
from breathtalk.schemas.errors import InputError, SettingsError
from breathtalk.schemas.settings import StudySettings
from breathtalk.schemas.signals import Polarity
from breathtalk.tasks.live.detector import Detector, Second
from breathtalk.tasks.live.looking import Judge


class Stream:
    """Tell, second by second, whether the wearer of a respiration belt is speaking, listening or quiet.

    The signal is screened and judged as a study's is, but each second is decided on at most 10 s of later
    signal, and is never revised. The verdicts don't depend on how the samples are divided into pieces.

    Parameters
    ----------
    rate_hz
        Samples per second, from 4.
    study
        A study's folder, whose model and settings to use; else the bundled model and the defaults.
    site
        The site whose calibration and polarity to use. It may be left out if the study has only one.
    polarity
        Which way the signal goes on inhaling: "inhale-up" or "inhale-down". "auto" takes the site's
        setting, or else judges it from the signal.

    Raises
    ------
    BreathtalkError
        If the rate, the study, its model or the site can't be used.

    Examples
    --------
    >>> from breathtalk.tasks.simulate import DayPlan, simulate_day
    >>> plan = DayPlan(hours=1 / 60, conversation_share=0)
    >>> stream = Stream(plan.rate_hz)
    >>> seconds = stream.push(simulate_day(plan).samples.respiration) + stream.finish()
    >>> seconds[-1].time_s, seconds[-1].state
    (59, 'quiet')
    """

    def __init__(
        self,
        rate_hz: float,
        *,
        study: str | os.PathLike[str] | None = None,
        site: str | None = None,
        polarity: Polarity = "auto",
    ) -> None:
        opened = None if study is None else open_study(Path(study))
        self._detector = Detector(rate_hz, choose_judge(opened, site, polarity))
        self._is_finished = False

    def push(self, samples: ArrayLike) -> list[Second]:
        """Take the next samples, and return the seconds that are newly decided.

        Args:
            samples: Any number of them, evenly spaced. NaN marks a missing one, so a gap is as many NaNs
                as it lacks samples.
        """
        if self._is_finished:
            raise InputError("This Stream has been finished. Make a new one for more samples.")
        piece = np.atleast_1d(samples) if isinstance(samples, int | float | np.number) else samples
        return self._detector.push(checked_signal(piece, self._detector.rate_hz).astype(float))

    def finish(self) -> list[Second]:
        """End the signal, and return the seconds that were still undecided."""
        self._is_finished = True
        return self._detector.finish()


def choose_judge(study: Study | None, site: str | None, polarity: Polarity) -> Judge:
    """What a run of this study would judge the site's days with. Without a study, the defaults."""
    if polarity not in get_args(Polarity):
        raise SettingsError(f"There is no polarity {polarity!r}. Use {', '.join(get_args(Polarity))}.")
    if study is None:
        if site is not None:
            raise SettingsError(f"The site {site!r} was given without a study. Give its study too.")
        model = bundled_model(BELT.name)
        defaults = StudySettings.model_validate({"name": SITE, "sites": {SITE: {"timezone": "UTC"}}})
        return Judge(model, network_of(model).arrays, None, defaults, polarity)

    site = chosen_site(study, site)
    model = BELT.model.load(study) or BELT.model.refuse_untrained()
    if model.parameters.get("normalisation") == "person":
        raise SettingsError(
            f'The model {model.id} was trained with normalisation = "person", which needs a whole day. '
            'To use it live, train it with normalisation = "window".'
        )
    if polarity == "auto":
        polarity = study.settings.sites[site].polarity
    calibration = load_calibration(study, site, model.id)
    return Judge(model, network_of(model).arrays, calibration, study.settings, polarity)


def chosen_site(study: Study, site: str | None) -> str:
    sites = list(study.settings.sites)
    if site is None and len(sites) == 1:
        return sites[0]
    if site is None or site not in sites:
        fault = "The study has several sites" if site is None else f"The study has no site {site!r}"
        raise SettingsError(f"{fault}. Give one of these as the site: {', '.join(sites)}.")
    return site
