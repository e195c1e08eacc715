"""What a report shows: the published tables, with the settings and the model that made them."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date, time
from functools import cached_property
from itertools import chain
from typing import Any

import pandas as pd
import pyarrow as pa
from markupsafe import escape

from breathtalk.catalog.bundled_models import generations
from breathtalk.catalog.model_choice import BUNDLED_CHOICES
from breathtalk.catalog.models import load_calibration, saved_models
from breathtalk.catalog.study import SIMULATED_MARKER
from breathtalk.catalog.tables.published import PublishedTables, Snapshot, read_piece
from breathtalk.flows.pipeline import working_stages
from breathtalk.flows.plan.days import Owner
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.results.report.fates import Fates
from breathtalk.flows.results.report.pages import templates
from breathtalk.flows.stages.findings import study_findings
from breathtalk.flows.status.totals import SensorTotals, totals_by_site
from breathtalk.schemas.model import Calibration, Model
from breathtalk.tasks.cohort.columns import PERSON, PERSON_SENSOR


class DaysByPerson(Mapping[Owner, list[dict[Any, Any]]]):
    """Each person's rows of `daily`, oldest first. They are made when asked for: few pages are redrawn."""

    def __init__(self, daily: pd.DataFrame) -> None:
        self._daily = daily
        self._places: dict[Any, Any] = daily.groupby(["site", "participant"], sort=False).indices

    def __getitem__(self, person: Owner) -> list[dict[Any, Any]]:
        return self._daily.iloc[self._places[person]].to_dict("records")

    def __contains__(self, person: object) -> bool:
        return person in self._places

    def __iter__(self) -> Iterator[Owner]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)


class Sources:
    """The tables, findings, settings and models that the pages are drawn from, each read once."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.study = plan, plan.study
        self.published = PublishedTables(self.study.tables)
        self.manifest = self.published.require_manifest()
        # The study's findings as they stand. After a run, they are the rows of that table.
        self.findings = study_findings(plan, working_stages(), Snapshot(self.study.tables))
        plan.free_memory()
        self.throat_days_of = by_person(self.published.read("daily_activities").to_pylist())
        self.run: dict[str, Any] = self.published.read("runs").to_pylist()[-1]
        # Not study.toml, which may have been edited since.
        self.settings: dict[str, Any] = json.loads(self.run["settings"])
        self.day_starts_at = time.fromisoformat(self.settings["day_starts_at"])
        self.is_simulated = self.study.home.exists(SIMULATED_MARKER)
        self.heading = {"study": self.study.settings.name, "simulated": self.is_simulated}

    @cached_property
    def daily(self) -> pd.DataFrame:
        """The whole table, for the inner pages. The first page needs its room, and uses `daily_columns`."""
        return self.published.read("daily").to_pandas()

    def daily_columns(self, *names: str) -> pd.DataFrame:
        """Some columns of `daily`. Those that an earlier release didn't publish are null."""
        tables = Snapshot(self.study.tables)
        published = [name for name in tables.schema("daily").names if name in names]
        return tables.read("daily", published).to_pandas().reindex(columns=names)

    def belt_days(self, *names: str) -> pd.DataFrame:
        """The belt's rows of `daily_columns`."""
        days = self.daily_columns("sensor", *names)
        return days[days.sensor == "belt"]

    @cached_property
    def days_of(self) -> DaysByPerson:
        return DaysByPerson(self.daily)

    @cached_property
    def people(self) -> set[Owner]:
        """Everybody who has a day of any sensor, and so a page."""
        people = self.daily_columns(*PERSON).drop_duplicates()
        return {*zip(people.site, people.participant, strict=True), *self.throat_days_of}

    def render(self, template: str, root: str, **values: object) -> str:
        """Fill in a template. `root` leads from the page to reports/."""
        html = templates().get_template(template).render(root=root, **self.heading, **values)
        # Messages may name files by their whole paths, which would tell a reader about this machine.
        for place, name in self._places:
            html = html.replace(place, name)
        return html

    @cached_property
    def _places(self) -> list[tuple[str, str]]:
        """How the study's folders begin a path in a page, the longest first, and what to put instead."""
        names = {str(self.study.outputs): "", str(self.study.home): "", str(self.study.raw): "raw/"}
        return [(f"{escape(place)}/", names[place]) for place in sorted(names, key=len, reverse=True)]

    @cached_property
    def fates(self) -> Fates:
        """Which days are analysed."""
        return Fates(self.study)

    @cached_property
    def model(self) -> Model | None:
        """The belt's. None if its file is gone."""
        return self._find_model(self.run["model_id"])

    @cached_property
    def accelerometer_models(self) -> dict[str, Model | None]:
        """By id, those that judged an accelerometer's day or filled a belt's gaps."""
        days = self.daily_columns("sensor", "model_id", "filled_model_id").drop_duplicates()
        ids = {*days.model_id[days.sensor != "belt"], *days.filled_model_id.dropna()}
        return {model_id: self._find_model(model_id) for model_id in sorted(ids)}

    @cached_property
    def sleeps_of(self) -> dict[Owner, list[dict[str, Any]]]:
        """Each person's rows of `sleeps`. An earlier release published no such table."""
        has_table = "sleeps" in self.manifest.tables
        return by_person(self.published.read("sleeps").to_pylist() if has_table else [])

    @cached_property
    def without_days(self) -> dict[str, list[str]]:
        """By site, the people who have files or a row of participants.csv, but no day and so no page."""
        people = defaultdict(list)
        for row in Snapshot(self.study.tables).read("participants", PERSON_SENSOR).to_pylist():
            if row["sensor"] is None:
                people[row["site"]].append(row["participant"])
        return people

    @cached_property
    def coverage(self) -> dict[str, dict[str, SensorTotals]]:
        return totals_by_site(Snapshot(self.study.tables), self.plan.today)

    def _find_model(self, model_id: str) -> Model | None:
        selected = []
        for choice in BUNDLED_CHOICES:
            selected += [self.plan.model(choice), *generations(choice.name)]
        trained = (model for _, model in saved_models(self.study))
        return next((model for model in chain(selected, trained) if model and model.id == model_id), None)

    @cached_property
    def calibrations(self) -> dict[str, Calibration | None]:
        """By site. One that `adapt` has made since doesn't describe the tables, and is left out."""
        days = self.daily_columns("site", "calibration_id").drop_duplicates()
        used = set(zip(days.site, days.calibration_id, strict=True))
        found = {
            site: load_calibration(self.study, site, self.run["model_id"]) for site in self.settings["sites"]
        }
        return {site: c if c and (site, c.id) in used else None for site, c in found.items()}

    @cached_property
    def doubts_of(self) -> dict[Owner, dict[date, str]]:
        """For each person, the messages of the findings about each of their days, acknowledged or not."""
        doubts: dict[Owner, dict[date, str]] = defaultdict(dict)
        for finding in self.findings:
            if finding.site and finding.participant and finding.date:
                own = doubts[finding.site, finding.participant]
                own[finding.date] = f"{own.get(finding.date, '')} {finding.message}".lstrip()
        return dict(doubts)

    def parts(self, table: str) -> dict[Owner, dict[str, str]]:
        """The files of a split table, by person and month. Their names change with their days' results."""
        parts: dict[Owner, dict[str, str]] = defaultdict(dict)
        for piece in self.manifest.tables[table]:
            if whose_month := piece.whose_month():
                site, participant, month = whose_month
                parts[site, participant][month] = piece.path
        return parts

    def read_part(self, path: str) -> pa.Table:
        return read_piece(self.study.tables, path)


def by_person(rows: list[dict[Any, Any]]) -> dict[Owner, list[dict[str, Any]]]:
    """Each person's rows of a daily table, oldest first."""
    days = defaultdict(list)
    for row in rows:
        days[row["site"], row["participant"]].append(row)
    return dict(days)
