"""Measure each day's signals: all that no classifier or calibration affects, stored for later stages."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from breathtalk.catalog.storage import fingerprint
from breathtalk.catalog.store import Record, WorkStore
from breathtalk.catalog.study import Study
from breathtalk.flows.plan.days import Day, Recorded
from breathtalk.flows.plan.diary import left_out_input
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.plan.records import MEASUREMENTS, SLEEP_FOUND, Measurement
from breathtalk.flows.stages.execution import Unit, Units
from breathtalk.flows.stages.ingest import Ingest, days_on_files
from breathtalk.flows.stages.sensor import MeasuringSensor, Sensor
from breathtalk.flows.stages.stage import Dependency, PhaseName, Stage
from breathtalk.schemas.errors import InputError
from breathtalk.schemas.findings.about_days import DAY_FAILED
from breathtalk.schemas.signals import DaySignals, Quality
from breathtalk.tasks.ingest import find_clashes, merge_pieces

MEASURE_VERSION = 3
MEASURED_BY = f"{Ingest.version}.{MEASURE_VERSION}"  # ingest's code merges the day's signals


class MeasureDays(Stage):
    """Has each day measured by the first of the sensors that has all its channels that day."""

    name = MEASUREMENTS.name
    title = "Measure days"
    phase = PhaseName.MEASURE
    version = MEASURE_VERSION
    failure = DAY_FAILED
    fills_store = True

    def __init__(self, sensors: Sequence[Sensor]) -> None:
        self._sensors = [sensor for sensor in sensors if isinstance(sensor, MeasuringSensor)]

    def units(self, plan: Plan) -> Units:
        settings = plan.study.settings
        shared = {
            "ingest settings": fingerprint(settings.ingest),
            "quality settings": fingerprint(settings.quality),
            "version": MEASURED_BY,
        }
        model_ids = {}
        for sensor in self._sensors:
            model = plan.model(sensor.model)
            model_ids[sensor.name] = model.id
            shared |= sensor.measure_inputs(model)

        units = {}
        for name, day in plan.days().items():
            inputs = {"signals": fingerprint(day.items), "polarity": settings.sites[day.key.site].polarity}
            inputs |= shared | left_out_input(day.parts)
            given = {key: value for key, value in inputs.items() if value}
            item = f"{name}/measured-{fingerprint(given)}.npz"
            units[name] = Unit(
                inputs, partial(measure, plan.for_workers, day, self._sensors, model_ids, item)
            )
        return units

    def dependencies(self, plan: Plan) -> Iterable[Dependency]:
        if plan.study.settings.daily.detect_sleep:
            for name in plan.days():
                yield Dependency(name, SLEEP_FOUND.name, name, "its sleep may change")
        yield from days_on_files(plan, Recorded.SIGNALS)


def days_on_measurements(plan: Plan) -> Iterator[Dependency]:
    """For a stage whose units are days: that each is made from its own measurements."""
    for name in plan.days():
        yield Dependency(name, MeasureDays.name, name, "it is measured again")


def measure(
    study: Study, day: Day, sensors: Sequence[MeasuringSensor], model_ids: dict[str, str], item: str
) -> Record:
    """A job that measures a day, and stores the result as `item`."""
    pieces = day.pieces(study)
    signals = merge_pieces(pieces, study.settings.ingest)
    sensor = _leading_sensor(sensors, signals)
    model = sensor.model.load_planned(study, model_ids[sensor.name])
    measured = sensor.measure(signals, model, study.settings, day)
    WorkStore(study.store).write_arrays(item, measured)
    result = Measurement(
        usable_s=int((measured["quality"] == Quality.OK).sum()),
        sensor=sensor.name,
        has_accelerometer=signals.has_accelerometer,
        clashes=tuple(find_clashes(pieces)),
    )
    return result.record([item])


def _leading_sensor(sensors: Sequence[MeasuringSensor], signals: DaySignals) -> MeasuringSensor:
    """The first sensor that has all its channels."""
    for sensor in sensors:
        lacking = [name for name in sensor.channels if name not in signals.channels]
        if not lacking:
            return sensor
    *absent, last = (sensor.name for sensor in sensors)
    raise InputError(
        f"The day has no {' or '.join(absent)}, and its {last} lacks {', '.join(lacking)}. "
        "Add the missing file."
    )
