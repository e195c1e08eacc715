"""`upgrade`: switch a study to the newest bundled models, and show what that does to its daily numbers."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial

import pandas as pd

from breathtalk.catalog.bundled_models import kept_model, switch_models
from breathtalk.catalog.model_choice import BUNDLED_CHOICES
from breathtalk.catalog.models import bundled_model
from breathtalk.catalog.study import Study
from breathtalk.catalog.tables.published import PublishedTables
from breathtalk.flows.learning.adaptation import COMPARED
from breathtalk.flows.pipeline import SENSORS, Phase, Pipeline
from breathtalk.flows.plan.days import day_name
from breathtalk.flows.plan.measured_days import MeasuredDay, choose_calibration_days
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.stages.sensor import MeasuringSensor, Sensor
from breathtalk.flows.stages.stage import PhaseName


@dataclass
class ModelChange:
    """The switch from one bundled model to a newer one, and what it does to some days."""

    old_id: str
    new_id: str
    in_use: bool  # else the study has selected a trained model, whose numbers stay
    # By site: COMPARED as published and with the new model, for a sample of days.
    days: dict[str, tuple[pd.DataFrame, pd.DataFrame]] = field(default_factory=dict)


def available_changes(study: Study) -> dict[str, ModelChange]:
    """By the model's name, where a newer one is bundled than the study keeps to."""
    changes = {}
    for choice in BUNDLED_CHOICES:
        if new_id := choice.newer_id(study):
            in_use = choice.selected_file(study) is None
            changes[choice.name] = ModelChange(kept_model(study, choice.name).id, new_id, in_use)
    return changes


@dataclass
class Upgrade:
    """The phases of `upgrade`, and what they find."""

    changes: dict[str, ModelChange]
    dry_run: bool = False
    failures: dict[str, str] = field(default_factory=dict)

    def phases(self, pipeline: Pipeline) -> list[Phase]:
        steps = [self.compare] if self.dry_run else [self.compare, self.switch]
        own = [Phase(step.__name__, partial(step, pipeline)) for step in steps]
        return pipeline.phases(through=PhaseName.MEASURE) + own

    def compare(self, pipeline: Pipeline) -> None:
        plan = pipeline.plan
        published = _published_days(plan.study)
        for sensor in SENSORS:
            change = self.changes.get(sensor.model.name)
            if change is None or not change.in_use or not isinstance(sensor, MeasuringSensor):
                continue
            days = _sample(plan, sensor, published)
            jobs = {day.name: partial(_with_newest_model, plan.for_workers, sensor, day) for day in days}
            rows, errors = pipeline.compute(f"Try the new {sensor.name} model", jobs)
            self.failures |= {f"day {day}": error for day, error in errors.items()}
            after = pd.DataFrame(rows.values(), list(rows), list(COMPARED), float).dropna(axis=1, how="all")
            for site, own in after.groupby(lambda day: day.split("/")[0]):
                change.days[str(site)] = published.loc[own.index, own.columns], own

    def switch(self, pipeline: Pipeline) -> None:
        switch_models(pipeline.plan.study, {name: bundled_model(name) for name in self.changes})


def _published_days(study: Study) -> pd.DataFrame:
    """COMPARED, by the day's name."""
    published = PublishedTables(study.tables)
    rows = published.read("daily").to_pylist() if published.manifest() else []
    names = [day_name(row["site"], row["participant"], row["date"]) for row in rows]
    return pd.DataFrame(rows, names, list(COMPARED)).astype(float)


def _sample(plan: Plan, sensor: Sensor, published: pd.DataFrame) -> list[MeasuredDay]:
    """Some days of each site. Measuring a whole cohort again would take as long as a first run."""
    by_site = defaultdict(list)
    for day in plan.measured_days(sensor.name):
        if day.usable_s and day.name in published.index:
            by_site[day.key.site].append(day)
    return [day for days in by_site.values() for day in choose_calibration_days(days)]


def _with_newest_model(study: Study, sensor: MeasuringSensor, day: MeasuredDay) -> dict[str, float]:
    tables = sensor.try_model(study, day, bundled_model(sensor.model.name))
    return tables["daily"].select(COMPARED).to_pylist()[0]
