"""What workers do: read from the store, call the science, write to the store.

Nothing here may import Prefect, which takes seconds and would start a server on each worker.
"""

from dataclasses import dataclass
from pathlib import Path

from breathtalk.catalog.fingerprints import file_checksum
from breathtalk.catalog.ledger import Record
from breathtalk.catalog.published import PublishedTables
from breathtalk.catalog.study import Study
from breathtalk.catalog.study_models import load_calibration, load_model, save_calibration
from breathtalk.catalog.work_store import WorkStore
from breathtalk.flows import day_chain
from breathtalk.flows.days import Day, day_name
from breathtalk.schemas.model import Arrays, Model
from breathtalk.schemas.signals import DaySignals
from breathtalk.schemas.tables import DAY_TABLES, TABLES, DayKey
from breathtalk.tasks.ingest import IngestContext, ingest_file, merge_pieces


@dataclass(frozen=True)
class MeasuredDay:
    """Small and picklable, so a job can take it to a worker and load it there."""

    day: Day
    item: str
    usable_s: int

    @property
    def key(self) -> DayKey:
        return self.day.key

    def load(self, study: Study) -> tuple[DaySignals, Arrays]:
        """The signals, and what `day_chain.measure_day` made of them."""
        return _signals(study, self.day), WorkStore(study.store).read_arrays(self.item)


def checksum(study: Study, path: str) -> Record:
    try:
        return Record(facts={"checksum": file_checksum(study.raw, path)})
    except OSError as error:
        message = f"It can't be opened ({error.strerror}). Check its permissions, or its link's target."
        return Record(error=message, retry=True)


def ingest(study: Study, path: str) -> Record:
    """Parse a file once, and store its share of each day that it touches."""
    site, participant, _ = path.split("/", 2)
    settings = study.settings
    context = IngestContext(
        f"raw/{path}", settings.sites[site].timezone, settings.day_starts_at, settings.ingest
    )
    ingestion = ingest_file(Path(study.raw.path(path)), context)
    store = WorkStore(study.store)
    items = [
        store.write_signals(day_name(site, participant, date), path, piece)
        for date, piece in ingestion.pieces
    ]
    facts = {name: getattr(ingestion, name) for name in ("format", "start_s", "end_s", "status", "message")}
    return Record(outputs=items, facts=facts)


def measure(study: Study, day: Day, item: str) -> Record:
    store = WorkStore(study.store)
    polarity = study.settings.sites[day.key.site].polarity
    measured = day_chain.measure_day(_signals(study, day), polarity, study.settings.quality)
    store.write_arrays(item, measured)
    return Record(outputs=[item], facts={"usable_s": int(day_chain.usable_seconds(measured))})


def calibrate(study: Study, site: str, model_id: str, days: list[tuple[Day, str]]) -> Record:
    store, model = WorkStore(study.store), _planned_model(study, model_id)
    samples = [
        day_chain.calibration_sample(_signals(study, day), store.read_arrays(measured), model)
        for day, measured in days
    ]
    save_calibration(study, site, day_chain.calibrate_site(model, samples, study.settings.adaptation))
    return Record(facts={"days": [day.name for day, _ in days]})


def classify(
    study: Study, day: Day, measured: str, model_id: str, calibration_id: str | None, item: str
) -> Record:
    store, model = WorkStore(study.store), _planned_model(study, model_id)
    calibration = load_calibration(study, day.key.site, model_id)
    if (calibration.id if calibration else None) != calibration_id:
        raise RuntimeError(f"the calibration of {day.key.site} changed during the run")
    tables = day_chain.classify_day(
        day.key, _signals(study, day), store.read_arrays(measured), model, calibration, study.settings
    )
    for table in DAY_TABLES:
        store.write_table(item, table, [tables[table.name]])
    return Record(outputs=[item])


def gather(study: Study, days: list[str], item: str) -> Record:
    """Join a participant's days, so that publishing opens a file per person rather than per day."""
    store = WorkStore(study.store)
    for table in DAY_TABLES:
        store.write_table(item, table, (store.read_table(day, table) for day in days))
    return Record(outputs=[item])


def stage_table(study: Study, version: str, name: str, participants: list[str]) -> Record:
    store, table = WorkStore(study.store), TABLES[name]
    parts = (store.read_table(participant, table) for participant in participants)
    return Record(facts={"rows": PublishedTables(study.tables).stage(version, table, parts)})


def _signals(study: Study, day: Day) -> DaySignals:
    store = WorkStore(study.store)
    return merge_pieces([store.read_signals(item) for item in day.signals], study.settings.ingest)


def _planned_model(study: Study, model_id: str) -> Model:
    model = load_model(study)
    if model.id != model_id:
        raise RuntimeError(f"the run was planned with the model {model_id}, but this worker has {model.id}")
    return model
