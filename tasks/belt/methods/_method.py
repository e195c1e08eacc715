"""What every method offers, and how one is found by its name."""

import importlib
import pkgutil
from pathlib import Path
from typing import Protocol, cast

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.belt import BeltDay, LabelledDay, Verdicts
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.model import Calibration, Model
from breathtalk.schemas.settings.processing import AdaptationSettings
from breathtalk.schemas.settings.training import TrainingSettings


class Method(Protocol):
    """The functions of a module that classifies a belt's breaths."""

    def fit(self, days: list[LabelledDay], settings: TrainingSettings) -> Model:
        """Train a model on labelled days."""

    def classify(self, day: BeltDay, model: Model, calibration: Calibration | None) -> Verdicts:
        """Judge each of a day's breaths, with the site's calibration if it has one."""

    def field_rows(self, day: BeltDay, model: Model) -> NDArray[np.float32]:
        """A bounded sample of what `calibrate` needs to know of one unlabelled day."""

    def calibrate(
        self, model: Model, field: NDArray[np.float32], settings: AdaptationSettings
    ) -> Calibration:
        """Adapt a model to a site, from the `field_rows` of its days."""


def method_named(name: str) -> Method:
    """The method of this name, or a SettingsError that lists them."""
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    known = [module.name for module in modules if not module.name.startswith("_")]
    if name not in known:
        raise SettingsError(f"there is no method {name!r}. Use {', '.join(known)}, or upgrade breathtalk.")
    return cast(Method, importlib.import_module(f"{__package__}.{name}"))
