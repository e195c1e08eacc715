"""Fit each sensor's model to a site or a person that has enough data, and no calibration yet."""

from collections.abc import Iterable, Sequence

from breathtalk.catalog.store import Record
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.stages.execution import Units
from breathtalk.flows.stages.sensor import Sensor
from breathtalk.flows.stages.stage import Dependency, Pending, PhaseName, Stage, UnitRunner
from breathtalk.schemas.findings.about_study import CALIBRATION_FAILED


class Calibrate(Stage):
    """Fits the calibrations that are due. Saved ones say what is done; the ledger, what was tried."""

    name = "calibrate"
    title = "Fit calibrations"
    phase = PhaseName.CALIBRATE
    failure = CALIBRATION_FAILED

    def __init__(self, sensors: Sequence[Sensor]) -> None:
        self._sensors = sensors

    def units(self, plan: Plan) -> Units:
        units: Units = {}
        for sensor in self._sensors:
            units |= sensor.calibration_units(plan)
        return units

    def due(self, plan: Plan, earlier: Pending) -> dict[str, str]:
        return dict.fromkeys(self.units(plan), "enough data")

    def run(self, plan: Plan, runner: UnitRunner) -> Iterable[Record]:
        plan.forget(self.name, keep=())
        runner.carry_out(self, self.units(plan))
        return ()


def day_on_calibration(day: str, calibrated: str) -> Dependency:
    """That a day is judged with the calibration of a site, or of a site/participant."""
    return Dependency(day, Calibrate.name, calibrated, "calibration is due")
