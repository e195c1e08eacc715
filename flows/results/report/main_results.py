"""The main measures by site, arm and visit: what a study's leader opens the report for."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from breathtalk.catalog.study.participants import Participants
from breathtalk.catalog.tables.published import to_records
from breathtalk.flows.results.cohort import Cohort
from breathtalk.schemas.errors import BreathtalkError
from breathtalk.schemas.tables.participants import MAIN_MEASURES, MEASURES
from breathtalk.tasks.cohort.corrected import NothingCorrected
from breathtalk.tasks.cohort.covariates import MISSING, MOST_LEVELS, level_name

_NAMES_FOR_ARMS = ("arm", "study_arm", "treatment", "condition")

Estimate = dict[str, Any]  # a row of `Cohort.estimates`, with `is_corrected`


@dataclass(frozen=True)
class GroupResults:
    """One group's row of the table."""

    name: str
    begins_grouping: bool  # it is the first of the sites, of the arms or of the visits
    estimates: list[Estimate]  # one for each measure

    @property
    def people(self) -> int | None:
        """How many have any of the measures. None if that is hidden."""
        return max((row["people"] for row in self.estimates if row["people"] is not None), default=None)


@dataclass(frozen=True)
class MeasureResults:
    """One measure's plot."""

    label: str
    unit: str
    rows: list[tuple[str, Estimate]]  # each group's name and estimate

    @property
    def estimates(self) -> list[Estimate]:
        return [estimate for _, estimate in self.rows]

    @property
    def is_corrected(self) -> bool:
        return any(estimate["is_corrected"] for estimate in self.estimates)

    @property
    def is_partly_corrected(self) -> bool:
        return len({row["is_corrected"] for row in self.estimates if row["mean"] is not None}) > 1

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})"


@dataclass(frozen=True)
class SensorResults:
    """One sensor's table and plots."""

    groups: list[GroupResults] = field(default_factory=list)

    @property
    def measures(self) -> list[MeasureResults]:
        """The same estimates, measure by measure."""
        measures = []
        for place, first in enumerate(self.groups[0].estimates):
            rows = [
                (group.name, group.estimates[place] | {"apart": group.begins_grouping})
                for group in self.groups
            ]
            measures.append(MeasureResults(first["label"], first["unit"], rows))
        return measures


class MainResults:
    """Each sensor's estimates, for everybody and by whatever the study has. They are those of `summary`."""

    def __init__(self, cohort: Cohort, listed: Participants, has_labels: bool) -> None:
        """Estimate them, corrected wherever the labels allow."""
        self.of_sensor: dict[str, SensorResults] = {}
        self.corrected_sensors: list[str] = []
        self._errors: list[BreathtalkError] = []  # of groupings in which nothing is corrected
        self._cohort, self._has_labels = cohort, has_labels
        self.uncorrected = cohort.estimates()  # every measure, for everybody
        for by in _groupings(cohort, listed):
            self._add(by)

    @property
    def refusals(self) -> list[str]:
        """Why whole groupings are not corrected, though there are labels."""
        if self._errors and not self.corrected_sensors:
            return str(self._errors[0]).splitlines()
        reasons = []
        for error in self._errors:
            reasons += error.reasons if isinstance(error, NothingCorrected) else [str(error)]
        return reasons

    def _add(self, by: list[str]) -> None:
        keys = ["sensor", *by]
        of_group: dict[tuple[Any, ...], dict[str, Estimate]] = {}
        for row in to_records(self._cohort.estimates(by) if by else self.uncorrected):
            group = of_group.setdefault(tuple(row[key] for key in keys), {})
            group[row["measure"]] = row | {"is_corrected": False}
        for row in to_records(self._corrected(by)):
            of_group[tuple(row[key] for key in keys)][row["measure"]] = row | {"is_corrected": True}
            if row["sensor"] not in self.corrected_sensors:
                self.corrected_sensors.append(row["sensor"])
        begun = set()
        for (sensor, *levels), estimates in of_group.items():
            chosen = [estimates[name] for name in _measures_of(sensor)]
            group_results = GroupResults(_name(by, levels), bool(by) and sensor not in begun, chosen)
            self.of_sensor.setdefault(sensor, SensorResults()).groups.append(group_results)
            begun.add(sensor)

    def _corrected(self, by: list[str]) -> pd.DataFrame:
        """Every grouping is tried, since a site without labels stops everybody's figure, not each site's."""
        if not self._has_labels:
            return pd.DataFrame()
        try:
            return self._cohort.estimates(by, corrected=True).dropna(subset="mean")
        except BreathtalkError as error:
            self._errors.append(error)
            return pd.DataFrame()


def _groupings(cohort: Cohort, listed: Participants) -> list[list[str]]:
    groupings: list[list[str]] = [[]]
    if cohort.days.site[cohort.days.analysed].nunique() > 1:
        groupings.append(["site"])
    arms = _arm_column(listed)
    if arms:
        groupings.append([arms])
    if listed.visit_names:
        groupings.append(["visit"])
    if arms and listed.visit_names:
        groupings.append([arms, "visit"])
    return groupings


def _arm_column(listed: Participants) -> str | None:
    """The column of participants.csv that holds a trial's arms, if one seems to."""
    candidates = [name for name in _NAMES_FOR_ARMS if name in listed.covariates]
    candidates += [] if listed.group_is_talk else ["group"]
    return next((name for name in candidates if 1 < len(set(listed.values(name))) <= MOST_LEVELS), None)


def _measures_of(sensor: str) -> list[str]:
    given = {measure.name for measure in MEASURES if sensor in measure.sensors}
    return [name for name in MAIN_MEASURES if name in given and name != "usable_minutes"]


def _name(by: list[str], levels: list[Any]) -> str:
    """Such as "Arm control, visit baseline"."""
    parts = []
    for column, level in zip(by, levels, strict=True):
        parts.append(f"{column.replace('_', ' ')} {MISSING if level is None else level_name(level)}")
    name = ", ".join(parts) or "everybody"
    return name[0].upper() + name[1:]
