"""A study's cohort estimates, from its published days and today's participants.csv and settings.

Every estimate is a row that starts with `sensor` and the columns of `by`, and has `people` and `suppressed`.
A suppressed row's figures are null. `days` and `participants` are never suppressed.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from breathtalk.catalog.study import Study
from breathtalk.catalog.tables.published import Snapshot, to_frame
from breathtalk.flows.plan.roster import Roster
from breathtalk.flows.results.arrangement import Arrangement, arrange
from breathtalk.flows.results.cautions import cohort_findings, uneven_references
from breathtalk.flows.results.evidence import Validation
from breathtalk.flows.results.groups import VISIT, Groups
from breathtalk.flows.results.pairs import estimates_of_pairs, has_pair_days
from breathtalk.flows.results.within_days import conversation_durations, seconds_by_hour
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.findings.grouping import finding_lines
from breathtalk.schemas.findings.python_warnings import warn_of
from breathtalk.schemas.tables.participants import MEASURES, Period
from breathtalk.schemas.text import did_you_mean
from breathtalk.schemas.text.clock import window_name
from breathtalk.tasks.cohort.changes import visit_pairs
from breathtalk.tasks.cohort.columns import PERSON, PERSON_SENSOR, SENSOR_DAY
from breathtalk.tasks.cohort.contrasts import (
    CONTRAST_COLUMNS,
    Differences,
    compared_levels,
    group_contrasts,
    uncorrected_differences,
)
from breathtalk.tasks.cohort.corrected import CorrectedFigures, corrected_means, findings_of_all
from breathtalk.tasks.cohort.covariates import level_name
from breathtalk.tasks.cohort.days import WINDOW_MEASURES, window_days
from breathtalk.tasks.cohort.enrolment import enrolment_flow
from breathtalk.tasks.cohort.grouping import Grouping
from breathtalk.tasks.cohort.means import MEAN_FIGURES, group_means
from breathtalk.tasks.cohort.people import PersonMeans, person_means
from breathtalk.tasks.cohort.profiles import hourly_profile, length_profile
from breathtalk.tasks.cohort.reliability import RELIABILITY_FIGURES, group_reliability
from breathtalk.tasks.cohort.table_one import people_by_sensor, table_one

# A covariate with one of these names gets a prefix in the results.
_OWN_COLUMNS = {
    *MEAN_FIGURES,
    *RELIABILITY_FIGURES,
    *("measure", "label", "unit", "hour", "length", "talkers", "suppressed"),
}
_OWN_CONTRAST_COLUMNS = {*_OWN_COLUMNS, *CONTRAST_COLUMNS}


class Cohort:
    """A study's cohort estimates, as `open_study(path).cohort` gives them. The study needs published tables.

    Every method returns a pandas frame. Where it takes `by`, that lists what to group people by: "site",
    "group", "visit", or columns of participants.csv. A continuous one is cut into thirds, or where
    "age:40:65" says. People of one `talk_group` count as one cluster in every interval and test.
    """

    def __init__(
        self, study: Study, notify: Callable[[list[Finding]], None] = warn_of, may_fit: bool = True
    ) -> None:
        """Read the study's days.

        Args:
            study: One with published tables.
            notify: Is told what corrected figures rest on, and why any are refused.
            may_fit: Whether a correction may refit the model in memory, for an earlier release's tables.
        """
        published = Snapshot(study.tables)
        files = published.read("files", PERSON).group_by(PERSON).aggregate([]).to_pydict()
        self._study, self._groups, self._notify = study, Groups(study), notify
        self._roster = Roster(study, zip(files["site"], files["participant"], strict=True))
        self.settings = self._roster.settings
        self._references_compared_by = {"sensor", "site", "group"}  # `findings` covers these
        # Each sensor's days, with visit, weekend, analysed, and fate, which is one of FATES.
        self.days: pd.DataFrame = self._roster.days(published)
        self.validation = Validation(study, self.days, may_fit)

    @cached_property
    def participant_table(self) -> pa.Table:
        """The `participants` table, as the next run would publish it."""
        return self._roster.participants(self.days)

    @cached_property
    def day_table(self) -> pa.Table:
        """The `days` table, as the next run would publish it."""
        return self._roster.day_table(self.days)

    @cached_property
    def participants(self) -> pd.DataFrame:
        """`participant_table`, as a frame."""
        return to_frame(self.participant_table)

    @cached_property
    def visit_table(self) -> pa.Table:
        """The `visits` table, as the next run would publish it."""
        return self._roster.visits(self.days)

    @cached_property
    def visits(self) -> pd.DataFrame:
        """`visit_table`, as a frame."""
        return to_frame(self.visit_table)

    @cached_property
    def has_clusters(self) -> bool:
        """Whether any analysed people share a `talk_group`."""
        return self._arrangement([]).grouping.clusters is not None

    def estimates(
        self,
        by: Sequence[str] = (),
        period: Period = "all",
        *,
        window: str | None = None,
        corrected: bool = False,
    ) -> pd.DataFrame:
        """Estimate each measure's mean over people, from each person's valid days.

        Args:
            by: What to group people by, such as ["site", "age:40:65"].
            period: The days that count: "all", "weekdays", "weekends", or "week", which weights them 5:2.
            window: The name of the only part of each day that counts.
            corrected: Have the study's labels correct conversation_percent and speaking_percent for the
                model's error. The SD and quantiles are then null.

        Returns:
            measure, label, unit, people, days, mean, ci_low, ci_high, sd, median, q1 and q3.
        """
        arrangement = self._arrangement(by)
        grouping = arrangement.grouping
        days, people = self._days_and_means(arrangement, period, window)
        if not corrected:
            return _described(group_means(people, grouping))
        figures = self._corrected_figures(days, period, window, grouping)
        rows = corrected_means(figures, people, grouping)
        self._notify(figures.findings())
        return _described(rows)

    def contrasts(
        self,
        compare: str,
        by: Sequence[str] = (),
        period: Period = "all",
        *,
        window: str | None = None,
        corrected: bool = False,
        change_from: str | None = None,
    ) -> pd.DataFrame:
        """Estimate how each level of a column differs from a reference level.

        Args:
            compare: The column, such as "arm", whose first level is then the reference; or "arm=control".
                People without a value of it are left out. Visits are compared among those who have both.
            by, period, window, corrected: As for `estimates`.
            change_from: A visit. What is compared is then each person's change from it to each other visit.

        Returns:
            measure, label, unit, level, reference, people, reference_people, difference, ci_low, ci_high
            and p_value.
        """
        column, _, reference = compare.partition("=")
        by = _as_list(by)
        if self._groups.column(column) in ("sensor", *map(self._groups.column, by)):
            raise SettingsError(
                f"{column} can't be compared within groups of itself. Compare another column."
            )
        if self._groups.is_visit(column) or change_from is not None:
            return _in_points(self._changes(compare, by, period, window, corrected, change_from))
        arrangement = self._arrangement([*by, column], _OWN_CONTRAST_COLUMNS)
        grouping = arrangement.grouping
        days, people = self._days_and_means(arrangement, period, window)
        if corrected:
            figures = self._corrected_figures(days, period, window, grouping)
            differences = Differences(figures.measures, figures.difference)
        else:
            differences = uncorrected_differences(people.means, grouping)
        rows = group_contrasts(people.means, grouping, reference.strip(), differences)
        if corrected:
            self._notify(figures.findings())
        return _in_points(rows)

    def covariates(self, by: Sequence[str] = ()) -> pd.DataFrame:
        """Describe the people who are analysed and those who are left out, as a paper's Table 1 does.

        Args:
            by: What to group people by.

        Returns:
            covariate, unit, level, status, people, percent, mean, sd, median, q1 and q3.
        """
        flow = self.flow()
        rows = self.visits if any(map(self._groups.is_visit, _as_list(by))) else self.participants
        people = people_by_sensor(rows, list(flow.sensor.unique()))
        groups = self._groups.frame(people, ["sensor", *_as_list(by)])
        described = [column for column in self._groups.described() if column not in groups]
        characteristics = [self._groups.characteristic(people, column) for column in described]
        return table_one(people.analysed, groups, characteristics, flow, self.settings.min_cell_size)

    def time_of_day(self, by: Sequence[str] = ()) -> pd.DataFrame:
        """Estimate conversation_percent and speaking_percent in each local `hour`, 0 to 23.

        Args:
            by: What to group people by.
        """
        arrangement = self._arrangement(by)
        days = arrangement.days(self.days.loc[self.days.analysed, [*SENSOR_DAY, VISIT]])
        hours = (batch.merge(days, on=SENSOR_DAY) for batch in seconds_by_hour(self._study.tables))
        return _described(hourly_profile(hours, arrangement.grouping))

    def conversation_lengths(self, by: Sequence[str] = ()) -> pd.DataFrame:
        """Estimate conversations per usable hour of each `length` in minutes: "0-1", "1-2", up to "64+".

        Args:
            by: What to group people by.
        """
        episodes = conversation_durations(self._study.tables)
        arrangement = self._arrangement(by)
        return length_profile(episodes, arrangement.days(self.days[self.days.analysed]), arrangement.grouping)

    def reliability(self, by: Sequence[str] = ()) -> pd.DataFrame:
        """Estimate how well one day stands for a person, as an intraclass correlation for each measure.

        Args:
            by: What to group people by.

        Returns:
            measure, label, unit, people, days, icc, ci_low, ci_high, and days_needed for 0.8.
        """
        arrangement = self._arrangement(by)
        days = arrangement.days(self.days[self.days.analysed])
        return _described(group_reliability(days, arrangement.grouping))

    @cached_property
    def has_pairs(self) -> bool:
        """Whether the tables hold any day of two people who share a `talk_group`."""
        return has_pair_days(self._study)

    def pairs(self, by: Sequence[str] = ()) -> pd.DataFrame:
        """Estimate how long two people of a `talk_group` talk with each other. Each talk group counts once.

        Args:
            by: What to group pairs by. A pair whose two people differ in it is "mixed".

        Returns:
            measure, label, unit, talk_groups, days, mean, ci_low, ci_high, sd, median, q1 and q3.
        """
        rows, doubts = estimates_of_pairs(self._study, self.days, _as_list(by))
        self._arrangement(by)  # warns if the groups differ in their personal references
        self._notify(doubts)
        return rows

    def flow(self) -> pd.DataFrame:
        """From enrolled to analysed: sensor, unit ("people" or "days"), step, label, count, suppressed."""
        withdrawn = len(self._roster.withdrawn)
        return enrolment_flow(self.participants, self.days, withdrawn, self.settings.min_cell_size)

    def findings(self) -> list[Finding]:
        """The study's findings that need attention, and the doubts about its estimates."""
        return cohort_findings(self._study, self._roster, self.days)

    def warnings(self) -> list[str]:
        """The findings as `summary` prints them. Where small cells are hidden, they hold no id or count."""
        return finding_lines(self.findings(), naming=not self.settings.min_cell_size)

    def with_implausible_reversed(self) -> "Cohort | None":
        """The cohort without its implausible days, or with them if it leaves them out. None without any."""
        if not (self.days.implausible.eq(True) & self.days.fate.isin(["valid", "implausible"])).any():
            return None
        reversed_setting = {"exclude_implausible": not self.settings.exclude_implausible}
        return Cohort(_with_settings(self._study, reversed_setting), notify=lambda findings: None)

    def _changes(
        self,
        compare: str,
        by: list[str],
        period: Period,
        window: str | None,
        corrected: bool,
        change_from: str | None,
    ) -> pd.DataFrame:
        """The contrasts that pair each person's visits. People are grouped as at their first visit."""
        column, _, reference = (part.strip() for part in compare.partition("="))
        if change_from is not None:
            self._require_change_between_groups([*by, column])
            by = [*by, column]
        arrangement = self._arrangement([*by, VISIT], _OWN_CONTRAST_COLUMNS, as_at_first_visit=True)
        days, people = self._days_and_means(arrangement, period, window)
        pairs = visit_pairs(
            people.means, arrangement.grouping, reference if change_from is None else change_from
        )
        if change_from is not None:
            level = compared_levels(arrangement.grouping.groups.iloc[:, -2], reference)[0]
            reference = level_name(level)
            pairs = [pair for pair in pairs if pair.has_levels(level)] or pairs  # which then says why not

        parts, corrections = [], []
        for pair in pairs:
            figures = self._corrected_figures(days, period, window, pair.grouping) if corrected else None
            if change_from is None:
                parts.append(pair.changes(figures))
            else:
                parts.append(pair.differences_in_change(reference, figures))
            corrections += [figures] if figures else []
        if corrections:
            self._notify(findings_of_all(corrections))
        return pd.concat(parts, ignore_index=True)

    def _require_change_between_groups(self, columns: list[str]) -> None:
        if not self._study.participants.visit_names:
            raise SettingsError("The study has no visits. Give participants.csv a row for each `visit`.")
        if any(map(self._groups.is_visit, columns)):
            raise SettingsError("A change is compared between groups, such as arms. Leave out `visit`.")

    def _days_and_means(
        self, arrangement: Arrangement, period: Period, window: str | None
    ) -> tuple[pd.DataFrame, PersonMeans]:
        """The days, or their parts in a window, and each person's means of them."""
        keys = arrangement.grouping.keys
        if window is None:
            days = arrangement.days(self.days)
            return days, person_means(days, period, keys)
        days = window_days(self.days, self._window_rows(window), self._study.settings.daily.min_usable_hours)
        days = arrangement.days(days)
        people = person_means(days, period, keys)
        return days, PersonMeans(people.means[WINDOW_MEASURES], people.days[WINDOW_MEASURES])

    def _window_rows(self, window: str) -> pd.DataFrame:
        windows = Snapshot(self._study.tables).read("windows")
        name, known = window_name(window), sorted(windows["window"].unique().to_pylist())
        if name not in known:
            remedy = did_you_mean(name, known, "Add it to [windows] or the diary, and do `breathtalk run`.")
            only = f", only {', '.join(known)}" if known else ""
            raise SettingsError(f"The tables have no window {window!r}{only}. {remedy}")
        return windows.filter(pc.field("window") == name).to_pandas()

    def _arrangement(
        self, by: Sequence[str], taken: Collection[str] = _OWN_COLUMNS, as_at_first_visit: bool = False
    ) -> Arrangement:
        """The analysed people, by sensor and `by`. A column whose name is `taken` gets a prefix."""
        by = ["sensor", *_as_list(by)]
        if any(map(self._groups.differs_by_visit, by)):
            rows, keys = self.visits[self.visits.analysed], [*PERSON_SENSOR, VISIT]
            if as_at_first_visit:
                rows = rows[keys].merge(self.participants, on=PERSON_SENSOR)
        else:
            rows, keys = self.participants[self.participants.analysed], PERSON_SENSOR
        groups = self._groups.frame(rows, by)
        for column in groups.columns.difference(list(self._references_compared_by)):
            self._references_compared_by.add(column)
            if uneven := list(uneven_references(rows, groups[column])):
                self._notify(uneven)
        return arrange(rows[keys], groups, self._study.participants, self.settings.min_cell_size, taken)

    def _corrected_figures(
        self, days: pd.DataFrame, period: Period, window: str | None, grouping: Grouping
    ) -> CorrectedFigures:
        name = None if window is None else window_name(window)
        return CorrectedFigures(self.validation.evidence, days, period, name, grouping, grouping.clusters)


def with_limits(study: Study, min_valid_days: int | None, min_cell_size: int) -> Study:
    """The study with other limits, for a sensitivity analysis.

    Args:
        study: As it was opened.
        min_valid_days: In place of the study's, unless it is None.
        min_cell_size: In place of the study's, if it is stricter.
    """
    own = study.settings.summary
    limits = {
        "min_valid_days": min_valid_days or own.min_valid_days,
        "min_cell_size": max(min_cell_size, own.min_cell_size),
    }
    return _with_settings(study, limits)


def _with_settings(study: Study, changes: Mapping[str, object]) -> Study:
    summary = study.settings.summary.model_copy(update=changes)
    return replace(study, settings=study.settings.model_copy(update={"summary": summary}))


def _as_list(by: Sequence[str]) -> list[str]:
    return [by] if isinstance(by, str) else list(by)


def _in_points(contrasts: pd.DataFrame) -> pd.DataFrame:
    return _described(contrasts).replace({"unit": {"%": "% points"}})  # "%" would be read as relative


def _described(rows: pd.DataFrame) -> pd.DataFrame:
    """Give each measure its label and unit, and drop those that a row's sensor can never give."""
    possible = {(sensor, measure.name) for measure in MEASURES for sensor in measure.sensors}
    rows = rows[pd.MultiIndex.from_frame(rows[["sensor", "measure"]]).isin(possible)].reset_index(drop=True)
    place = rows.columns.get_loc("measure")
    rows.insert(place + 1, "label", rows.measure.map({measure.name: measure.label for measure in MEASURES}))
    rows.insert(place + 2, "unit", rows.measure.map({measure.name: measure.unit for measure in MEASURES}))
    return rows
