"""Lists the sensors and the stages in order, and takes a study through them."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, partial
from importlib.metadata import version
from itertools import groupby, takewhile
from typing import TypeVar

from breathtalk.catalog.bundled_models import record_models
from breathtalk.catalog.model_choice import BUNDLED_CHOICES
from breathtalk.catalog.store import Record
from breathtalk.flows.plan.obstacles import require_nothing_lost
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.sensors.accelerometer import ACCELEROMETER
from breathtalk.flows.sensors.belt import BELT
from breathtalk.flows.sensors.belt_calibration import saved_calibrations
from breathtalk.flows.sensors.refitters import REFITTERS
from breathtalk.flows.sensors.throat import THROAT
from breathtalk.flows.stages.calibrate import Calibrate
from breathtalk.flows.stages.classify import Classify, classify_stages
from breathtalk.flows.stages.compare_labels import CompareLabels
from breathtalk.flows.stages.cross_fit import CrossFit
from breathtalk.flows.stages.drift import MeasureDrift
from breathtalk.flows.stages.enrol import Enrol
from breathtalk.flows.stages.events import MeasureEvents
from breathtalk.flows.stages.execution import LONG_UNIT, Executor, OnProgress, Step, Unit, no_progress
from breathtalk.flows.stages.findings import failures_among, study_findings
from breathtalk.flows.stages.fit_references import FitReferences
from breathtalk.flows.stages.gather import Gather
from breathtalk.flows.stages.ingest import Checksum, Ingest, Remove
from breathtalk.flows.stages.measure import MeasureDays
from breathtalk.flows.stages.pairs import JudgePairs
from breathtalk.flows.stages.publish import Publish, tidy
from breathtalk.flows.stages.run_log import RunLog
from breathtalk.flows.stages.runner import Runner
from breathtalk.flows.stages.sensor import Sensor
from breathtalk.flows.stages.sleep import FindSleep, SumUpMovement
from breathtalk.flows.stages.stage import PhaseName, Stage
from breathtalk.flows.stages.withdraw import Withdraw
from breathtalk.schemas.errors import SettingsError, StoredDataError
from breathtalk.schemas.version import FORMAT_VERSION

T = TypeVar("T")

# They measure, classify and are shown in this order.
SENSORS: list[Sensor] = [BELT, ACCELEROMETER, THROAT]


def working_stages() -> list[Stage]:
    """The stages in the order of a run, but for the last, which publishes what these give."""
    classifying = classify_stages(SENSORS)
    return [
        Withdraw(),
        Checksum(),
        Ingest(),
        Remove(),
        SumUpMovement(),
        FindSleep(),
        MeasureDays(SENSORS),
        FitReferences(),
        Calibrate(SENSORS),
        MeasureDrift(),
        *classifying,
        JudgePairs(),
        MeasureEvents(),
        CrossFit(REFITTERS),
        CompareLabels(REFITTERS),
        Gather(classifying),
        Enrol(),
    ]


def stages() -> list[Stage]:
    """All the stages, in the order of a run. One that is listed out of its phase runs at that phase's end."""
    working = sorted(working_stages(), key=lambda stage: list(PhaseName).index(stage.phase))
    return [*working, Publish(working)]


def sensor_named(name: str) -> Sensor:
    """The sensor that a user named. Raises SettingsError if there is none."""
    known = {sensor.name: sensor for sensor in SENSORS}
    if name not in known:
        raise SettingsError(f"There is no sensor {name!r}. Use {', '.join(known)}.")
    return known[name]


@cache
def code_versions() -> dict[str, str]:
    """The versions that must be equal on every worker."""
    of_stages = {stage.name: str(stage.version) for stage in stages() if stage.version is not None}
    return {"breathtalk": version("breathtalk"), "format": str(FORMAT_VERSION)} | of_stages


def require_runnable(plan: Plan) -> None:
    """Refuse, before any work is done, a run that has a damaged model or would lose results."""
    for choice in BUNDLED_CHOICES:  # a model that only `train` can replace is read later
        plan.model(choice)
    saved_calibrations(plan)
    require_nothing_lost(plan)


@dataclass(frozen=True)
class Phase:
    """A part of a flow that becomes one Prefect task. It runs in the flow's own process."""

    name: str
    work: Callable[[], None]

    def __call__(self) -> None:
        self.work()


class Pipeline:
    """One passage of a study through the stages. It has damaged results made again, and logs the run."""

    def __init__(
        self, plan: Plan, executor: Executor, command: str = "run", on_progress: OnProgress = no_progress
    ) -> None:
        """Prepare a run. The caller holds the study's lock.

        Args:
            plan: The study as it stands.
            executor: Carries out the units, on a cluster or in this process.
            command: What started the run, for the `runs` table.
            on_progress: Is told as each unit finishes.
        """
        require_runnable(plan)
        record_models(plan.study, [choice.name for choice in BUNDLED_CHOICES])
        self.plan = plan
        self._stages = stages()
        classifying = [stage.name for stage in self._stages if isinstance(stage, Classify)]
        self.log = RunLog(plan, command, code_versions(), classifying, self._count_failures)
        self.done = self.log.done
        self._runner = Runner(plan, self.log, executor, on_progress)

    @property
    def repaired(self) -> int:
        """How many stored results were found damaged."""
        return self._runner.repaired

    def phases(self, through: PhaseName = PhaseName.PUBLISH) -> list[Phase]:
        """The phases of a run, up to and including this one."""
        phases = []
        for name, members in groupby(self._stages, key=lambda stage: stage.phase):
            phases.append(Phase(name.value, partial(self._run_stages, list(members))))
            if name is through:
                break
        return phases

    def run(self) -> None:
        """Take every phase in turn, without Prefect."""
        with self.recorded():
            for phase in self.phases():
                phase()

    @contextlib.contextmanager
    def recorded(self) -> Iterator[None]:
        """Note in the ledger how the phases within ended."""
        try:
            yield
        except BaseException as error:
            if self.log.has_row:
                self.log.close("failed" if isinstance(error, Exception) else "interrupted")
                with contextlib.suppress(Exception):  # the disk may be what failed
                    self.plan.ledger.save()
            raise
        if self.log.is_open:
            self.log.close()
            self.plan.ledger.save()

    def verify(self) -> None:
        """Read everything stored and discard what is damaged, for the stages to make again."""
        jobs = {}
        for stage in self._stages:
            for name, check in stage.checks(self.plan).items():
                jobs[f"{stage.name} {name}"] = Unit({}, check, LONG_UNIT)
        checked = dict(self._runner.execute(Step("verify", "Verify stored results"), jobs))
        _require_success(checked.values())
        before = self.plan.stored
        self.plan.look_at_store()
        self._runner.repaired += len(before - self.plan.stored)

    def tidy(self) -> None:
        """Remove what the ledger no longer points to."""
        tidy(self.plan, has_stored=bool(self.done))

    def compute(self, title: str, jobs: Mapping[str, Callable[[], T]]) -> tuple[dict[str, T], dict[str, str]]:
        """Run jobs on measured days, outside the ledger and with no time limit.

        Args:
            title: Labels the progress bar.
            jobs: By name. They are picklable, and return little.

        Returns:
            The results of those that succeeded and the errors of the rest, in the jobs' order.
        """
        records: dict[str, Record] = {}

        def attempt_all() -> None:
            due = [name for name in jobs if name not in records or records[name].fault == "damage"]
            valued = {name: partial(_valued, jobs[name]) for name in due}
            records.update(self._runner.execute(Step(title.lower(), title), valued))

        self._mending(attempt_all, before=Calibrate.name)
        errors = {name: records[name].error for name in jobs if records[name].error}
        return {name: records[name].value for name in jobs if name not in errors}, errors

    def _run_stages(self, chosen: Iterable[Stage]) -> None:
        for stage in chosen:
            work = partial(stage.run, self.plan, self._runner)
            _require_success(self._mending(work, before=stage.name))

    def _mending(self, work: Callable[[], T], before: str) -> T:
        """Do the work. If it finds stored results damaged, have them made again, and repeat it.

        Args:
            work: A stage's, or a command's own.
            before: The name of the first stage that doesn't give what the work reads.
        """
        repaired = self.repaired
        outcome = work()
        if self.repaired == repaired:
            return outcome
        self.plan.look_at_store()
        earlier = takewhile(lambda stage: stage.name != before, self._stages)
        self._run_stages(stage for stage in earlier if stage.fills_store)
        return work()

    def _count_failures(self) -> int:
        return len(failures_among(study_findings(self.plan, self._stages, tables=None)))


def _valued(job: Callable[[], object]) -> Record:
    return Record(value=job())


def _require_success(records: Iterable[Record]) -> None:
    """Stop the run if any failed. Tables that quietly lack a participant would be worse than last night's."""
    for record in records:
        if record.error:
            raise StoredDataError(f"The tables were left as they were. {record.error}")
