"""What a study's labels say of the model: each person's error, and which measures they can correct."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.findings.grouping import finding_lines
from breathtalk.schemas.tables.labels import STRETCH
from breathtalk.schemas.tables.participants import Period
from breathtalk.tasks.cohort.columns import PERSON, PERSON_SENSOR, SENSOR_DAY
from breathtalk.tasks.cohort.correction import person_errors
from breathtalk.tasks.cohort.people import day_weights, person_means
from breathtalk.tasks.intervals import MIN_GROUPS, Floats

CONVERSATION, SPEAKING = "conversation_percent", "speaking_percent"
CORRECTABLE = {"belt": (CONVERSATION, SPEAKING), "accelerometer": (SPEAKING,)}  # by sensor

_MOST_UNANSWERED = 0.1  # of the labelled talk
_MOST_CAUSES = 5  # that a refusal lists


@dataclass(frozen=True)
class Evidence:
    """The labels beside one sensor's model, on analysed days."""

    sensor: str
    labelled_time: pd.DataFrame  # the sensor's rows of that table, with each day's `timezone`
    draw: pd.DataFrame  # the table `label_draw`. It is empty without a draw.
    cross_fits: pd.DataFrame  # the sensor's rows of that table
    doubts: Sequence[Finding] = ()  # about the labels, as the run found them

    @cached_property
    def faults(self) -> dict[tuple[str, str], str]:
        """Why a site's labels can't correct a measure, by measure and site."""
        found = {}
        for measure in (CONVERSATION, SPEAKING):
            is_labelled_anywhere = self.labelled_time[f"label_{measure}"].max() > 0
            for site, rows in self.labelled_time.groupby("site"):
                if fault := _fault(rows, measure, is_labelled_anywhere):
                    found[measure, str(site)] = fault
        return found

    def answering(self, measure: str) -> pd.DataFrame:
        """The rows whose labels can correct this `measure`."""
        faulty_sites = [site for faulty, site in self.faults if faulty == measure]
        rows = self.labelled_time
        return rows[rows[f"label_{measure}"].notna() & ~rows.site.isin(faulty_sites)]

    @cached_property
    def labelled(self) -> pd.DataFrame:
        """The rows whose labels can correct any measure."""
        return self.labelled_time.loc[
            self.answering(CONVERSATION).index.union(self.answering(SPEAKING).index)
        ]

    @property
    def labelled_people(self) -> int:
        return len(self.labelled.drop_duplicates(PERSON))

    def people(
        self,
        measure: str,
        days: pd.DataFrame,
        period: Period = "all",
        window: str | None = None,
        keys: Sequence[str] = tuple(PERSON_SENSOR),
    ) -> pd.DataFrame:
        """Give each analysed person's `model`, `error`, `weight` and `in_frame`, as `People` has them.

        They have `luck` too if most labels are of moments or clips. In long stretches it matters little.

        Args:
            measure: One of CORRECTABLE's.
            days: The cohort's judged days, or their parts in the window.
            period: Which days count.
            window: The name of the part of each day that counts, as the tables have it.
            keys: The columns of `days` that make a row of the result, and its index.
        """
        days = self._as_cross_fitted(days[days.analysed & (days.sensor == self.sensor)], measure, window)
        model = person_means(days, period, keys).means[measure].dropna()

        # A person's figure gives each day the same weight, however long it is.
        days = days.assign(weight_of_day=day_weights(days, period, keys) / days.usable_minutes)
        rows = in_window(self.answering(measure), window)
        rows = rows.merge(days[list({*SENSOR_DAY, *keys, "weight_of_day"})], on=SENSOR_DAY)
        rows["person"] = model.index.get_indexer(pd.MultiIndex.from_frame(rows[list(keys)]))
        rows = rows[rows.person >= 0]

        def by_person(percents: pd.Series) -> Floats:
            weights = (rows.weight / rows.person_weight * rows.weight_of_day).to_numpy()
            seconds = (percents / 100 * rows.usable_s).to_numpy()
            return person_errors(
                rows.person.to_numpy(), weights, seconds, rows.usable_s.to_numpy(), len(model)
            )

        found = rows[f"model_{measure}"]
        people = pd.DataFrame({"model": model, "error": by_person(rows[f"label_{measure}"] - found)})
        weight = np.ones(len(model))
        weight[rows.person.to_numpy()] = rows.person_weight
        people = people.assign(weight=weight, in_frame=self._had_a_chance(days, model.index))
        is_mostly_brief = rows.usable_s[rows.kind != STRETCH].sum() > rows.usable_s.sum() / 2
        return people.assign(luck=by_person(found) - model) if is_mostly_brief else people

    def error_sd(self, days: pd.DataFrame) -> float:
        """The SD within sites of people's errors in conversation on these `days`. NaN with too few labels."""
        errors = self.people(CONVERSATION, days).error.dropna()
        sites = errors.groupby("site")
        freedom = len(errors) - sites.ngroups
        if freedom < MIN_GROUPS:
            return math.nan
        return math.sqrt(((errors - sites.transform("mean")) ** 2).sum() / freedom)

    def _had_a_chance(self, days: pd.DataFrame, people: pd.MultiIndex) -> NDArray[np.bool_]:
        """Who could have been labelled. Without a draw, that is whoever had begun by the last label."""
        if self.draw.empty:
            candidates = days.loc[days.date <= self.labelled.date.max(), PERSON]
        else:
            candidates = self.draw[PERSON]
        own = pd.MultiIndex.from_frame(people.to_frame()[PERSON])
        return own.isin(pd.MultiIndex.from_frame(candidates))

    def _as_cross_fitted(self, days: pd.DataFrame, measure: str, window: str | None) -> pd.DataFrame:
        """The days, with a refit's figure in place of the model's where there is one."""
        if self.cross_fits.empty:
            return days
        names = self.cross_fits["window"]
        refitted = self.cross_fits[names.isna() if window is None else names == window]
        days = days.set_index(SENSOR_DAY)
        days.update(refitted.set_index(SENSOR_DAY)[measure])
        return days.reset_index()


def likely_causes(doubts: Iterable[Finding]) -> list[str]:
    """Lines for a refusal to correct, from the `doubts` about the labels: a wrong zone can lose them all."""
    return finding_lines(doubt for doubt in doubts if doubt.needs_attention)[:_MOST_CAUSES]


def window_list(names: Iterable[str]) -> str:
    """Windows' `names`, as the column `windows` holds them."""
    return ";".join(name.replace(";", ",") for name in names)


def in_window(labelled_time: pd.DataFrame, window: str | None) -> pd.DataFrame:
    """The rows of `labelled_time` that lie in the `window` of this name. With None, all of them."""
    if window is None:
        return labelled_time
    inside = [window_list([window]) in names.split(";") for names in labelled_time.windows]
    return labelled_time[np.array(inside, bool)]


def _fault(rows: pd.DataFrame, measure: str, is_labelled_anywhere: bool) -> str | None:
    """Labels that answer a question in only one kind of time would see only one kind of error."""
    conversation, speaking = rows[f"label_{CONVERSATION}"], rows[f"label_{SPEAKING}"]
    # Where labels say only whether the wearer speaks, any of the time may be conversation.
    talk_s = rows.usable_s * conversation.fillna(100 * speaking.notna()) / 100
    labels = rows[f"label_{measure}"]
    if talk_s[labels.isna()].sum() > _MOST_UNANSWERED * talk_s.sum():
        what = "who speaks in a conversation" if measure == SPEAKING else "which talk is conversation"
        return f"the labels don't say {what}"
    if labels.min() == 100:
        return 'no time is labelled quiet (see `unlabelled = "quiet"`)'
    if labels.notna().any() and not is_labelled_anywhere:
        return f"no time is labelled {measure.removesuffix('_percent')}"
    return None
