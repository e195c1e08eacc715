"""Which model a study uses for each purpose: finding its file, and checking that it fits."""

import json
from typing import NoReturn

from breathtalk.catalog.bundled_models import kept_model, network_of
from breathtalk.catalog.models import bundled_model, model_from_bytes, trained_model_file
from breathtalk.catalog.study import SETTINGS_FILE, Study
from breathtalk.schemas.errors import SettingsError, StudyChangedError
from breathtalk.schemas.model import Model
from breathtalk.schemas.sound import FEATURES_VERSION


class ModelChoice:
    """How a study chooses one of its models: the file that its settings select, else the default.

    The default is the bundled model of this name that the study keeps to. If none is bundled, it is
    the file that `train` writes.
    """

    name: str
    is_bundled = False

    def selected_file(self, study: Study) -> str | None:
        """The file that the settings select, relative to the study. None if they select none."""
        return None

    def default_file(self) -> str | None:
        """The file that is used without a setting, once it exists. None if the model is bundled."""
        return None if self.is_bundled else trained_model_file(self.name)

    def lines_selecting(self, file: str, model: Model) -> str:
        """The lines of study.toml that select a model. `file` is relative to the study."""
        return f"[{self.name}]\nmodel_file = {_quoted(file)}"

    def load(self, study: Study) -> Model | None:
        """Read and check the model that the study uses. None if it has yet to train one."""
        if selected := self.selected_file(study):
            return self._read(study, selected)
        default = self.default_file()
        if default is None:
            return kept_model(study, self.name)
        return self._read(study, default) if study.home.exists(default) else None

    def load_planned(self, study: Study, model_id: str) -> Model:
        """On a worker: read the study's model, which must be the one that the run was planned with."""
        model = self.load(study)
        if model is None or model.id != model_id:
            found = model.id if model else "none"
            raise StudyChangedError(
                f"the run was planned with the model {model_id}, but this worker has {found}"
            )
        return model

    def newer_id(self, study: Study) -> str | None:
        """The id of the bundled model that `upgrade` would switch to. None if there is no newer one."""
        if self.is_bundled and kept_model(study, self.name).id != bundled_model(self.name).id:
            return bundled_model(self.name).id
        return None

    def refuse_untrained(self) -> NoReturn:
        """Raise the error for a command that needs a model which the study hasn't trained."""
        raise SettingsError(
            f"The study has no {self.name} model to score. Make one with `breathtalk train --sensor "
            f"{self.name}`, or cross-validate with --method."
        )

    def _read(self, study: Study, name: str) -> Model:
        file = study.home.path(name)
        try:
            model = model_from_bytes(study.home.read(name), file)
        except OSError as error:
            raise SettingsError(
                f"{study.home.path(SETTINGS_FILE)} selects the model {name}, which can't be read "
                f"({error.strerror}). {self._remedy(study)}"
            ) from error
        if not self._owns(model):
            owner = next((each.name for each in MODEL_CHOICES if each._owns(model)), "another sensor")
            raise SettingsError(
                f"{file} is the {owner}'s model, not the {self.name}'s. {self._remedy(study)}"
            )
        self._check(study, model, file)
        return model

    def _owns(self, model: Model) -> bool:
        return model.method.partition("-")[0] == self.name

    def _check(self, study: Study, model: Model, file: str) -> None:
        """Refuse a model of the right sensor that doesn't fit the settings or this breathtalk."""

    def _remedy(self, study: Study) -> str:
        return f"Make one with `breathtalk train --sensor {self.name}`, or correct {self.name}.model_file."


class BeltModel(ModelChoice):
    """The belt's model, which `[model]` selects by its file or by its method."""

    name = "belt"
    is_bundled = True

    def selected_file(self, study: Study) -> str | None:
        if study.settings.model.file:
            return study.settings.model.file
        method = self._chosen_method(study)
        return trained_model_file(method) if method else None

    def lines_selecting(self, file: str, model: Model) -> str:
        if file == trained_model_file(model.method):
            return f'[model]\nmethod = "{model.method}"'
        return f"[model]\nfile = {_quoted(file)}"

    def _owns(self, model: Model) -> bool:
        # The belt's methods alone have no sensor's name in front.
        return not any(other._owns(model) for other in MODEL_CHOICES if other is not self)

    def _check(self, study: Study, model: Model, file: str) -> None:
        method = self._chosen_method(study)
        if method and model.method != method:
            raise SettingsError(
                f"{file} is of the method {model.method!r}, not {method!r}. "
                f"Run `breathtalk train --method {method}`, or select the file with model.file."
            )
        network_of(model)  # refuses a model whose network is unknown

    def _remedy(self, study: Study) -> str:
        if method := self._chosen_method(study):
            return (
                f"Run `breathtalk train --method {method}`, or remove the setting to use the bundled model."
            )
        return "Give model.file a path relative to the study, or remove it to use the bundled model."

    def _chosen_method(self, study: Study) -> str | None:
        """The method that the settings ask for. None if the bundled model will do."""
        model, trained = study.settings.model, study.settings.training.method
        if model.file or model.method:
            return model.method
        # Naming a method only for training selects it too, or a run would quietly use another.
        return None if trained == bundled_model(self.name).method else trained


class AccelerometerModel(ModelChoice):
    """The model that finds speech in a chest accelerometer."""

    name = "accelerometer"
    is_bundled = True

    def selected_file(self, study: Study) -> str | None:
        return study.settings.accelerometer.model_file


class ThroatModel(ModelChoice):
    """The model that finds activities in throat sound. Each study trains its own."""

    name = "throat"

    def selected_file(self, study: Study) -> str | None:
        return study.settings.throat.model_file

    def _check(self, study: Study, model: Model, file: str) -> None:
        if model.parameters["features_version"] != FEATURES_VERSION:
            raise SettingsError(
                f"{file} is no model of this breathtalk's throat features. {self._remedy(study)}"
            )


class PairModel(ModelChoice):
    """The model that tells who talks with whom. It is no sensor's, and can't be trained on a study."""

    name = "pairs"
    is_bundled = True


PAIR_MODEL = PairModel()
BELT_MODEL = BeltModel()
ACCELEROMETER_MODEL = AccelerometerModel()
THROAT_MODEL = ThroatModel()
MODEL_CHOICES = (BELT_MODEL, ACCELEROMETER_MODEL, THROAT_MODEL)
BUNDLED_CHOICES = tuple(choice for choice in MODEL_CHOICES if choice.is_bundled)


def _quoted(file: str) -> str:
    return json.dumps(file, ensure_ascii=False)
