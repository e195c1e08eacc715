"""Model and calibration files, and which of them a study uses.

Each is a NumPy archive of arrays, with one JSON entry beside them.
"""

import io
import json
import posixpath
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from breathtalk.catalog.storage import Folder, fingerprint
from breathtalk.catalog.storage.names import name_that_fits
from breathtalk.catalog.study import Study
from breathtalk.schemas.errors import StoredDataError, StudyChangedError
from breathtalk.schemas.model import Arrays, Calibration, Model, ModelCard
from breathtalk.schemas.settings.processing import ModelSettings
from breathtalk.schemas.settings.training import TrainingSettings
from breathtalk.schemas.version import FORMAT_VERSION, require_readable

SUFFIX = ".npz"
_HEADER = "header.json"


def model_to_bytes(model: Model) -> bytes:
    """The content of a model's file. Equal models give equal bytes."""
    header = {"method": model.method, "parameters": model.parameters, "card": model.card.model_dump()}
    return _pack("model", header, model.arrays)


def model_from_bytes(content: bytes, name: object) -> Model:
    """Read a model's file, or raise StoredDataError. `name` is for the message."""
    header, arrays = _unpack("model", content, name)
    return Model(header["method"], header["parameters"], arrays, ModelCard(**header["card"]))


def calibration_to_bytes(calibration: Calibration) -> bytes:
    """The content of a calibration's file."""
    header = {name: getattr(calibration, name) for name in ("model_id", "status", "message", "figures")}
    return _pack("calibration", header, calibration.arrays)


def calibration_from_bytes(content: bytes, name: object) -> Calibration:
    """Read a calibration's file, or raise StoredDataError. `name` is for the message."""
    header, arrays = _unpack("calibration", content, name)
    return Calibration(**header, arrays=arrays)


@cache
def bundled_model(name: str) -> Model:
    """The newest model of this name that ships with breathtalk. A study may keep to an earlier one."""
    file = resources.files("breathtalk.catalog") / "bundled" / f"{name}{SUFFIX}"
    return model_from_bytes(file.read_bytes(), file)


def _pack(kind: str, header: dict[str, Any], arrays: Arrays) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        # A bare ZipInfo has a fixed date, so equal models give equal files.
        text = json.dumps({"kind": kind, "format_version": FORMAT_VERSION, **header}, indent=2)
        archive.writestr(zipfile.ZipInfo(_HEADER), text, zipfile.ZIP_DEFLATED)
        for key, array in sorted(arrays.items()):
            member = io.BytesIO()
            np.save(member, array, allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{key}.npy"), member.getvalue(), zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _unpack(kind: str, content: bytes, name: object) -> tuple[dict[str, Any], Arrays]:
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            header = json.loads(archive[_HEADER])
            require_readable(header.pop("format_version"), name)
            if (found := header.pop("kind")) != kind:
                raise ValueError(f"it holds a {found}")
            return header, {key: archive[key] for key in archive.files if key != _HEADER}
    except StoredDataError:
        raise
    except Exception as error:  # zipfile, zlib, NumPy and JSON each have their own ways to fail
        remedy = "breathtalk train" if kind == "model" else "breathtalk adapt"
        raise StoredDataError(
            f"{name} is not a readable breathtalk {kind} ({error}). Restore it, or make one with `{remedy}`."
        ) from error


def trained_model_file(method: str) -> str:
    """Where `train` writes a model of this name, relative to the study."""
    return f"models/{method}{SUFFIX}"


def with_bundled_model(study: Study) -> Study:
    """The study with the bundled models selected, to plan work before its own models exist."""
    accelerometer = study.settings.accelerometer.model_copy(update={"model_file": None})
    defaults = {"model": ModelSettings(), "training": TrainingSettings(), "accelerometer": accelerometer}
    return replace(study, settings=study.settings.model_copy(update=defaults))


def saved_models(study: Study, also: Iterable[str] = ()) -> Iterator[tuple[str, Model | None]]:
    """Each model under models/ or in `also`, with its file relative to the study. None if it is damaged."""
    found = [f"models/{name}" for name, _ in study.models.files()] if study.models.exists() else []
    for name in sorted({*found, *also}):
        if name.endswith(SUFFIX) and not name.startswith("models/calibrations/") and study.home.exists(name):
            try:
                yield name, model_from_bytes(study.home.read(name), name)
            except StoredDataError:
                yield name, None


def save_model(folder: Folder, name: str, model: Model, card: str) -> str | None:
    """Write a model, and its card as text beside it. Returns where the model that it replaces is kept."""
    content = model_to_bytes(model)
    kept = None
    if folder.exists(name) and (earlier := _id_of(folder, name)) != model.id:
        kept = _keep(folder, name, earlier)
        if folder.exists(card_file(name)):
            folder.write(card_file(kept), folder.read(card_file(name)))
    folder.write(name, content)
    folder.write(card_file(name), card.encode())
    return folder.path(kept) if kept else None


def card_file(model_file: str) -> str:
    """The name of the text file that describes a model, beside the model's own."""
    return f"{model_file.removesuffix(SUFFIX)}.card.txt"


def load_calibration(study: Study, site: str, model_id: str, participant: str = "") -> Calibration | None:
    """Read a site's saved calibration; or, given a participant, their own. None if there is none."""
    name = calibration_file(site, model_id, participant)
    if not study.models.exists(name):
        return None
    calibration = calibration_from_bytes(study.models.read(name), study.models.path(name))
    if calibration.model_id != model_id:
        raise StoredDataError(
            f"{study.models.path(name)} was fitted for the model {calibration.model_id}, not {model_id}. "
            "Delete it, and the next run fits a new one."
        )
    return calibration


def planned_calibration(
    study: Study, site: str, model_id: str, planned_id: str, participant: str = ""
) -> Calibration | None:
    """On a worker: the saved calibration, which must be the one that the run was planned with."""
    calibration = load_calibration(study, site, model_id, participant)
    if (calibration.id if calibration else "") != planned_id:
        raise StudyChangedError(f"the calibration of {participant or site} changed during the run")
    return calibration


def save_calibration(study: Study, site: str, calibration: Calibration, participant: str = "") -> str | None:
    """Write a calibration. Returns where the one that it replaces is kept."""
    name = calibration_file(site, calibration.model_id, participant)
    old = load_calibration(study, site, calibration.model_id, participant)
    kept = None
    if old and old.id != calibration.id:
        kept = study.models.path(_keep(study.models, name, f"{old.model_id}-{old.id}"))
    study.models.write(name, calibration_to_bytes(calibration))
    return kept


def calibration_file(site: str, model_id: str, participant: str = "") -> str:
    """Where a site's or a participant's calibration is saved, relative to models/."""
    if participant:
        return f"calibrations/{site}/people/{name_that_fits('', participant, f'.{model_id}{SUFFIX}')}"
    return f"calibrations/{site}/{model_id}{SUFFIX}"


def _id_of(folder: Folder, name: str) -> str:
    try:
        return model_from_bytes(folder.read(name), name).id
    except StoredDataError:
        return f"unreadable-{fingerprint(folder.read(name).hex())}"


def _keep(folder: Folder, name: str, new_stem: str) -> str:
    kept = posixpath.join(posixpath.dirname(name), "earlier", f"{new_stem}{SUFFIX}")
    folder.write(kept, folder.read(name))
    return kept
