"""The units of work that a study needs, and which of them the ledger shows to be done.

A unit's inputs name its data by content, the settings that it reads and its code's version.
"""

from collections import defaultdict
from dataclasses import asdict
from functools import partial

from breathtalk.catalog.fingerprints import fingerprint
from breathtalk.catalog.ledger import Ledger, Record
from breathtalk.catalog.raw_files import RawFile, scan_raw_files
from breathtalk.catalog.study import Study
from breathtalk.catalog.study_models import load_calibration, load_model
from breathtalk.catalog.work_store import WorkStore
from breathtalk.flows import day_chain, work
from breathtalk.flows.days import Day, choose_calibration_days, group_into_days
from breathtalk.flows.execution import Unit
from breathtalk.schemas.model import Calibration
from breathtalk.schemas.tables import DAY_TABLES
from breathtalk.tasks import ingest

Units = dict[str, Unit]


class Plan:
    """Each stage's units follow from the ledger's records of the stages before it."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.ledger = Ledger(study.store)
        self.model = load_model(study)
        self.files = scan_raw_files(study)
        self.calibrations()  # a damaged one stops the run before any work is done
        self._stored = WorkStore(study.store).items()

    def belongs(self, file: RawFile) -> bool:
        return file.site in self.study.settings.sites and file.participant is not None

    def record(self, stage: str, name: str, record: Record) -> None:
        self.ledger.put(stage, name, record)
        self._stored.update(record.outputs)

    def why_stale(self, stage: str, name: str, unit: Unit) -> str | None:
        record = self.ledger[stage].get(name)
        if record is None:
            return "new"
        if changed := [key for key, value in unit.inputs.items() if record.inputs.get(key) != value]:
            return f"{', '.join(changed)} changed"
        if record.retry:
            return "failed last time"
        return None if self._stored.issuperset(record.outputs) else "stored result is gone"

    def stale(self, stage: str, units: Units) -> dict[str, str]:
        return {name: why for name, unit in units.items() if (why := self.why_stale(stage, name, unit))}

    def checksum_units(self) -> Units:
        return {
            file.path: Unit({"file": file.stamp}, partial(work.checksum, self.study, file.path))
            for file in self.files
            if self.belongs(file)
        }

    def ingest_units(self) -> Units:
        checksums = self._checksums()
        neighbours = defaultdict(list)
        for file in filter(self.belongs, self.files):
            neighbours[file.site, file.participant].append(file.path)
        return {
            path: self._ingest_unit(str(site), path, ingest.companions(path, paths), checksums)
            for (site, _), paths in neighbours.items()
            for path in paths
            if path in checksums
        }

    def days(self) -> dict[str, Day]:
        records = self.ledger["ingest"]
        paths = [file.path for file in self.files if self.belongs(file) and file.path in records]
        return group_into_days((item for p in paths for item in records[p].outputs), self.study.settings)

    def measure_units(self) -> Units:
        settings, units = self.study.settings, {}
        for name, day in self.days().items():
            inputs = {
                "signals": fingerprint(day.signals),
                "polarity": settings.sites[day.key.site].polarity,
                "ingest settings": fingerprint(settings.ingest),
                "quality settings": fingerprint(settings.quality),
                "version": f"{ingest.VERSION}.{day_chain.MEASURE_VERSION}",  # ingest merges the signals
            }
            item = f"{name}/measured-{fingerprint(inputs)}.npz"
            units[name] = Unit(inputs, partial(work.measure, self.study, day, item))
        return units

    def measured_days(self) -> list[work.MeasuredDay]:
        """Sorted by site, participant and date. Up to date once the `ingest` and `measure` phases have run."""
        return [work.MeasuredDay(day, r.outputs[0], r.facts["usable_s"]) for day, r in self._measured_days()]

    def calibrations(self) -> dict[str, Calibration | None]:
        return {site: load_calibration(self.study, site, self.model.id) for site in self.study.settings.sites}

    def usable_seconds(self) -> dict[str, dict[Day, int]]:
        """By site, for the days that have any."""
        usable: dict[str, dict[Day, int]] = {site: {} for site in self.study.settings.sites}
        for day, record in self._measured_days():
            if record.facts["usable_s"]:
                usable[day.key.site][day] = record.facts["usable_s"]
        return usable

    def calibration_units(self) -> Units:
        """Only for sites without a calibration: one that exists is never refitted by a run."""
        calibrations, needs, units = self.calibrations(), self.study.settings.adaptation, {}
        for site, usable in self.usable_seconds().items():
            if (
                calibrations[site] is None
                and sum(usable.values()) >= needs.min_usable_hours * 3600
                and len({day.key.participant for day in usable}) >= needs.min_participants
            ):
                chosen = [
                    (d, self.ledger["measure"][d.name].outputs[0]) for d in choose_calibration_days(usable)
                ]
                job = partial(work.calibrate, self.study, site, self.model.id, chosen)
                units[site] = Unit({"model": self.model.id}, job)
        return units

    def classify_units(self) -> Units:
        calibration_ids = {site: found.id if found else None for site, found in self.calibrations().items()}
        shared, units = self._classification_inputs(), {}
        for day, record in self._measured_days():
            measured, calibration_id = record.outputs[0], calibration_ids[day.key.site]
            inputs = shared | {
                "breaths": fingerprint(measured),
                "time zone": day.key.timezone,
                "calibration": calibration_id or "",
            }
            item = f"{day.name}/tables-{fingerprint(inputs)}"
            job = partial(work.classify, self.study, day, measured, self.model.id, calibration_id, item)
            units[day.name] = Unit(inputs, job)
        return units

    def gather_units(self) -> Units:
        tables: dict[str, list[str]] = defaultdict(list)
        for name in self.days():
            if (record := self.ledger["classify"].get(name)) and not record.error:
                tables[name.rpartition("/")[0]] += record.outputs
        units = {}
        for person, days in tables.items():
            inputs = {"days": fingerprint(days)}
            item = f"{person}/all/tables-{inputs['days']}"
            units[person] = Unit(inputs, partial(work.gather, self.study, days, item))
        return units

    def _checksums(self) -> dict[str, str]:
        """A file that can't be opened has none; one not yet read since it changed has a blank."""
        checksums = {}
        for path, unit in self.checksum_units().items():
            record = self.ledger["checksum"].get(path)
            if record is None or record.inputs != unit.inputs:
                checksums[path] = ""
            elif not record.error:
                checksums[path] = record.facts["checksum"]
        return checksums

    def _ingest_unit(self, site: str, path: str, companions: list[str], checksums: dict[str, str]) -> Unit:
        settings = self.study.settings
        inputs = {
            "content": checksums[path],
            "companion files": fingerprint({other: checksums.get(other) for other in sorted(companions)}),
            "time zone": settings.sites[site].timezone,
            "day_starts_at": settings.day_starts_at.isoformat(),
            "ingest settings": fingerprint(settings.ingest),
            "version": str(ingest.VERSION),
        }
        return Unit(inputs, partial(work.ingest, self.study, path))

    def _measured_days(self) -> list[tuple[Day, Record]]:
        records = self.ledger["measure"]
        return [(day, r) for name, day in self.days().items() if (r := records.get(name)) and not r.error]

    def _classification_inputs(self) -> dict[str, str]:
        settings = self.study.settings
        return {
            "model": self.model.id,
            "model settings": fingerprint(settings.model.model_dump(exclude={"file"})),
            "adaptation settings": fingerprint(settings.adaptation),
            "daily settings": fingerprint(settings.daily),
            "day_starts_at": settings.day_starts_at.isoformat(),
            "version": fingerprint(day_chain.CLASSIFY_VERSION, [asdict(table) for table in DAY_TABLES]),
        }
