"""The models that ship with breathtalk, old and new, and which of them a study keeps to.

The newest of each is `bundled/NAME.npz`. Those that it replaced are `bundled/earlier/NAME-1.npz` and so on.
"""

import contextlib
from collections.abc import Iterable
from functools import cache
from importlib import resources
from itertools import count

from breathtalk.catalog.models import SUFFIX, bundled_model, model_from_bytes
from breathtalk.catalog.storage.stamped import Stamped, read_stamped
from breathtalk.catalog.store import Ledger
from breathtalk.catalog.study import Study
from breathtalk.catalog.tables.published import Snapshot
from breathtalk.schemas.errors import StoredDataError
from breathtalk.schemas.model import Model

RECORD_FILE = "bundled.json"  # in models/


class _Record(Stamped):
    """The content of models/bundled.json."""

    models: dict[str, str]  # ids, by sensor


@cache
def generations(name: str) -> tuple[Model, ...]:
    """Every bundled model of this name that was ever released, the newest first."""
    folder = resources.files("breathtalk.catalog") / "bundled" / "earlier"
    earlier = []
    for number in count(1):
        file = folder / f"{name}-{number}{SUFFIX}"
        if not file.is_file():
            break
        earlier.append(model_from_bytes(file.read_bytes(), file))
    return bundled_model(name), *reversed(earlier)


def network_of(model: Model) -> Model:
    """The waveform network that a belt's model was trained on. Another's outputs would mislead it."""
    networks = generations("encoder")
    needed = model.parameters.get("encoder", networks[-1].id)
    for network in networks:
        if network.id == needed:
            return network
    raise StoredDataError(
        f"The model {model.id} reads the waveform network {needed}, which this breathtalk lacks. "
        "Upgrade breathtalk, or train the model again with `breathtalk train`."
    )


def kept_model(study: Study, name: str) -> Model:
    """The bundled model that a study began with, or has been switched to."""
    recorded = _recorded(study).get(name)
    if recorded is None:
        return _last_used(study, name)
    for model in generations(name):
        if model.id == recorded:
            return model
    raise StoredDataError(
        f"{study.models.path(RECORD_FILE)} names the {name} model {recorded}, which this breathtalk lacks. "
        "Upgrade breathtalk."
    )


def record_models(study: Study, names: Iterable[str]) -> None:
    """Note the bundled models that a study uses now, so that a later release doesn't change its numbers."""
    recorded = _recorded(study)
    unrecorded = {name: kept_model(study, name) for name in names if name not in recorded}
    if unrecorded:
        switch_models(study, unrecorded)


def switch_models(study: Study, models: dict[str, Model]) -> None:
    """Have the study use these bundled models, by sensor, from its next run on."""
    ids = _recorded(study) | {name: model.id for name, model in models.items()}
    study.models.write(RECORD_FILE, _Record(models=ids).model_dump_json(indent=2).encode() + b"\n")


def _recorded(study: Study) -> dict[str, str]:
    record = read_stamped(study.models, RECORD_FILE, _Record)
    return record.models if record else {}


def _last_used(study: Study, name: str) -> Model:
    """The bundled model that a study without a record has used, as its results show. Else the newest."""
    traces = " ".join(_traces(study))
    for model in generations(name):
        network = model.parameters.get("encoder")
        if model.id in traces or (network and network in traces):
            return model
    return bundled_model(name)


def _traces(study: Study) -> set[str]:
    """Texts that name the models behind a study's results. Either the store or the tables may be gone."""
    ledger = Ledger(study.store)
    records = [*ledger["measure"].values(), *ledger["classify"].values()]
    traces = {text for record in records for text in record.inputs.values()}
    with contextlib.suppress(StoredDataError):
        daily = Snapshot(study.tables).read("daily")
        for column in ("model_id", "filled_model_id"):
            traces.update(daily[column].drop_null().unique().to_pylist())
    calibrations = study.models / "calibrations"
    if calibrations.exists():
        traces.update(name for name, _ in calibrations.files())
    return traces
