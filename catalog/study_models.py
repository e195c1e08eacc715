"""The model that a study uses, and its sites' calibrations."""

from breathtalk.catalog import model_files
from breathtalk.catalog.study import SETTINGS_FILE, Study
from breathtalk.schemas.errors import SettingsError, StoredDataError
from breathtalk.schemas.model import Calibration, Model


def load_model(study: Study) -> Model:
    name = study.settings.model.file
    if name is None:
        return model_files.bundled_model("belt")
    try:
        return model_files.model_from_bytes(study.home.read(name), study.home.path(name))
    except OSError as error:
        raise SettingsError(
            f"{study.home.path(SETTINGS_FILE)}: model.file = {name!r} can't be read ({error.strerror}). "
            "Give a path relative to the study, or remove the setting to use the bundled model."
        ) from error


def load_calibration(study: Study, site: str, model_id: str) -> Calibration | None:
    name = _calibration_file(site, model_id)
    if not study.models.exists(name):
        return None
    calibration = model_files.calibration_from_bytes(study.models.read(name), study.models.path(name))
    if calibration.model_id != model_id:
        raise StoredDataError(
            f"{study.models.path(name)} was fitted for the model {calibration.model_id}, not {model_id}. "
            "Delete it, and the next run fits a new one."
        )
    return calibration


def save_calibration(study: Study, site: str, calibration: Calibration) -> None:
    name = _calibration_file(site, calibration.model_id)
    study.models.write(name, model_files.calibration_to_bytes(calibration))


def _calibration_file(site: str, model_id: str) -> str:
    return f"calibrations/{site}/{model_id}{model_files.SUFFIX}"
