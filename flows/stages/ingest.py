"""From raw files to the store: checksum each file, read those that changed, and drop those that left."""

import hashlib
from collections.abc import Iterable, Iterator
from functools import partial

from breathtalk.catalog.storage import file_checksum, fingerprint
from breathtalk.catalog.store import Record, WorkStore
from breathtalk.catalog.study import Study
from breathtalk.catalog.study.raw_files import RawFile, local_copy
from breathtalk.catalog.study.withdrawals import record_moves
from breathtalk.flows.plan.days import Recorded, calendar_of, day_name, day_of, owner
from breathtalk.flows.plan.files_table import file_fates, files_table, vanished_sites
from breathtalk.flows.plan.inventory import people_moves
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.plan.records import CHECKSUMS, READINGS, FileChecksum, FileReading, unopened_message
from breathtalk.flows.stages.execution import Unit, Units, attempt, fault_of
from breathtalk.flows.stages.outputs import DerivedTable
from breathtalk.flows.stages.stage import Dependency, Pending, PhaseName, Stage, UnitRunner
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.signals import RATE_HZ, DaySignals
from breathtalk.schemas.tables.runs import FILES
from breathtalk.tasks.days import Calendar
from breathtalk.tasks.ingest import VERSION, IngestContext, ingest_file


class Checksum(Stage):
    """Takes the checksum of each raw file whose size or times have changed."""

    name = CHECKSUMS.name
    title = "Checksum files"
    phase = PhaseName.INGEST
    changes_results = False

    def units(self, plan: Plan) -> Units:
        return {
            path: Unit({"file": file.stamp}, partial(checksum, plan.for_workers, file), _size([file]))
            for path, file in plan.raw.opened.items()
        }

    def why_retried(self, record: Record) -> str:
        if CHECKSUMS.result(record).changing:
            return "was still being written"
        return super().why_retried(record)


class Ingest(Stage):
    """Reads each raw file whose content or settings have changed, and stores its share of each day."""

    name = READINGS.name
    title = "Read files"
    phase = PhaseName.INGEST
    version = VERSION
    fills_store = True

    def units(self, plan: Plan) -> Units:
        raw, checksums = plan.raw, plan.raw.checksums()
        units = {}
        for path, companions in raw.companions.items():
            names = [path, *companions]
            if raw.missing_companions(path) or any(name not in checksums for name in names):
                continue  # something is out of reach, so the file keeps its earlier results
            others = fingerprint({other: checksums[other] for other in companions})
            inputs = {"content": checksums[path], "companion files": others} | raw.settings_of(path)
            files = [raw.opened[name] for name in names]
            largest = max(files, key=lambda file: file.size_bytes).path
            samples_in = "" if largest == path else checksums[largest]
            job = partial(ingest, plan.for_workers, files, calendar_of(plan.study, *owner(path)), samples_in)
            units[path] = Unit(inputs, job, _size(files))
        return units

    def run(self, plan: Plan, runner: UnitRunner) -> Iterable[Record]:
        runner.carry_out_stale(self, self.units(plan))  # what to forget is for Remove to say
        plan.raw.require_still_there()  # else its files would pass for uploads that are still being written
        return ()

    def keep(self, plan: Plan, name: str, record: Record) -> None:
        if record.fault == "changing":  # its checksum is void, and whatever it gave before stands
            inputs = {"file": plan.raw.recordings[name].stamp}
            plan.record(CHECKSUMS.name, name, record.model_copy(update={"inputs": inputs}))
        else:
            super().keep(plan, name, record)

    def outputs(self, plan: Plan) -> Iterator[DerivedTable]:
        fates = file_fates(plan)
        rows = fingerprint([fingerprint(fate.row()) for fate in fates])
        yield DerivedTable(FILES, rows, lambda _: files_table(fates))

    def findings(self, plan: Plan) -> Iterator[Finding]:
        yield from vanished_sites(plan)
        for fate in file_fates(plan):
            yield from fate.findings()


class Remove(Stage):
    """Drops the results of files that were pruned or moved, or whose owner is no longer in the study."""

    name = "remove"
    title = "Remove the results of files"
    phase = PhaseName.INGEST

    def due(self, plan: Plan, earlier: Pending) -> dict[str, str]:
        raw = plan.raw
        unused = sorted(filter(raw.gave_days, raw.read.keys() - raw.in_use().keys()))
        leaving = dict.fromkeys(unused, "no longer in the study")
        return leaving | dict.fromkeys(raw.moved(), "moved") | dict.fromkeys(raw.pruned(), "pruned")

    def run(self, plan: Plan, runner: UnitRunner) -> Iterable[Record]:
        raw = plan.raw
        moved = raw.moved()
        record_moves(plan.study, people_moves(moved))
        for path in moved:
            plan.ledger.put(READINGS.name, path, None)
        # Days cut at other instants must not mix with the rest. Such a file is read again once it can be.
        plan.forget(READINGS.name, keep={path for path in raw.in_use() if not raw.is_cut_otherwise(path)})
        return ()


def days_on_files(plan: Plan, recorded: Recorded) -> Iterator[Dependency]:
    """For a stage whose units are days: the files that each was last read from."""
    for path, record in plan.raw.in_use().items():
        for item in filter(recorded.holds, record.outputs):
            yield Dependency(day_of(item), Ingest.name, path, "its files are read again")


_STILL_WRITTEN = Record(
    error="It changed while it was read.",
    facts=FileChecksum(changing=True).model_dump(),
    retry=True,
    fault="changing",
)


def checksum(study: Study, file: RawFile) -> Record:
    """A job that takes a raw file's checksum."""
    try:
        digest = file_checksum(study.raw, file.path)
    except OSError as error:
        cause = str(error.strerror or error)
        facts = FileChecksum(unopened=cause).model_dump()
        return Record(error=unopened_message("It", cause), facts=facts, retry=True, fault=fault_of(error))
    return _STILL_WRITTEN if file.has_changed(study.raw) else FileChecksum(checksum=digest).record()


def ingest(study: Study, files: list[RawFile], calendar: Calendar, samples_in: str) -> Record:
    """Parse the first file, beside its companions, and store its share of each day that it touches."""
    record = attempt(partial(_ingest, study, files, calendar, samples_in))
    return _STILL_WRITTEN if any(file.has_changed(study.raw) for file in files) else record


def _ingest(study: Study, files: list[RawFile], calendar: Calendar, samples_in: str) -> Record:
    path, settings, store = files[0].path, study.settings, WorkStore(study.store)
    site, participant = owner(path)
    sources = tuple(settings.sites[site].sources)
    context = IngestContext(
        f"raw/{path}", calendar.home, calendar.day_starts_at, settings.ingest, sources, calendar.trips
    )
    items, digests = [], []
    with local_copy(study.raw, files) as raw:
        ingestion = ingest_file(raw / path, context)
        for date, piece in ingestion.pieces:
            items.append(store.write_signals(day_name(site, participant, date), path, piece))
            digests.append(_digest(piece))
    for date, clips in ingestion.sound:
        item = store.write_clips(day_name(site, participant, date), path, clips)
        if item not in items:  # an archive may hold one recording twice
            items.append(item)
    reading = FileReading(
        format=ingestion.format,
        start_s=ingestion.start_s,
        end_s=ingestion.end_s,
        status=ingestion.status,
        message=ingestion.message,
        size_bytes=files[0].size_bytes,
        companions=[file.path for file in files[1:]],
        warning=ingestion.warning,
        findings=ingestion.findings,
        signals=fingerprint(digests) if digests else "",
        samples_in=samples_in,
    )
    return reading.record(items)


def _digest(piece: DaySignals) -> str:
    """A digest of a day's share of a file. A sample a second is enough to tell recordings apart."""
    samples = (piece.channels[name].values[::RATE_HZ].tobytes() for name in sorted(piece.channels))
    return f"{piece.start_s} {hashlib.sha256(b''.join(samples)).hexdigest()}"


def _size(files: list[RawFile]) -> float:
    """The size of a unit that reads these files: one for each gigabyte."""
    return max(1.0, sum(file.size_bytes for file in files) / 1e9)
