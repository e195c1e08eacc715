"""A cohort's corrected means and differences, with what they rest on or why the labels can't give them."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import pandas as pd

from breathtalk.schemas.errors import BreathtalkError, InputError
from breathtalk.schemas.findings.about_correction import NOT_CORRECTED
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.findings.kinds import kinds
from breathtalk.schemas.tables.participants import Period
from breathtalk.tasks.cohort.basis import basis
from breathtalk.tasks.cohort.columns import Row
from breathtalk.tasks.cohort.correction import Correction, People, TooFewLabels
from breathtalk.tasks.cohort.covariates import MISSING, level_name
from breathtalk.tasks.cohort.differences import Figure
from breathtalk.tasks.cohort.evidence import CORRECTABLE, Evidence, likely_causes
from breathtalk.tasks.cohort.grouping import Grouping
from breathtalk.tasks.cohort.means import MEAN_FIGURES
from breathtalk.tasks.cohort.people import PersonMeans
from breathtalk.tasks.intervals import MIN_GROUPS

Term = tuple[pd.Index, float]  # a group's members, and what to multiply its mean by


class NothingCorrected(InputError):
    """The labels can correct none of the figures that were asked for."""

    def __init__(self, reasons: list[str], advice: list[str]) -> None:
        super().__init__("\n".join(["Nothing can be corrected.", *reasons, *advice]))
        self.reasons = reasons


class _Refusal(Exception):
    """A figure can't be corrected. The text says which, and why."""


@dataclass(frozen=True)
class _Fit:
    """The correction of one measure of one sensor."""

    correction: Correction
    sites: list[str]  # by their numbers


class CorrectedFigures:
    """Corrects the figures of one way of grouping people. A figure that is refused is NaN."""

    def __init__(
        self,
        evidence_of: Callable[[str], Evidence],
        days: pd.DataFrame,
        period: Period,
        window: str | None,
        grouping: Grouping,
        clusters: pd.Series | None = None,
    ) -> None:
        """Nothing is read or fitted until a figure is asked for.

        Args:
            evidence_of: Gives a sensor's evidence, or raises BreathtalkError with the reason.
            days: The cohort's judged days, or their parts in the window.
            period: Which days count.
            window: The name of the part of each day that counts, as the tables have it.
            grouping: Whom to correct, and their groups. Its index may have further columns of `days`
                as levels, such as a visit.
            clusters: Has the same index. Rows with equal values are not independent.
        """
        self._evidence_of = evidence_of
        self._days, self._period, self._window = days, period, window
        self._groups, self._min_cell_size = grouping.groups, grouping.min_cell_size
        self._clusters = clusters
        numbers = self._groups.reset_index(drop=True).groupby(list(self._groups), dropna=False).ngroup()
        self._group_numbers = numbers.set_axis(self._groups.index)
        self._fits: dict[tuple[str, str], _Fit] = {}
        self._read: dict[str, Evidence] = {}  # by sensor
        self._corrected_sensors: set[str] = set()
        self._refusals: list[str] = []

    def measures(self, people: pd.Index) -> Sequence[str]:
        """The measures that labels can correct for these `people`, who all have one sensor."""
        return CORRECTABLE.get(_sensor_of(people), ())

    def mean(self, measure: str, members: pd.Index) -> Figure:
        """The corrected mean of a `measure`, in the group that has these `members`."""
        return self.contrast(measure, [(members, 1)])

    def difference(self, measure: str, members: pd.Index, reference: pd.Index) -> Figure:
        """A `measure`'s corrected mean in the group of these `members`, less that in the `reference`."""
        return self.contrast(measure, [(members, 1), (reference, -1)])

    def contrast(self, measure: str, terms: Sequence[Term]) -> Figure:
        """Any sum of whole groups' corrected means.

        Args:
            measure: One of `measures`.
            terms: Each group's members, and what to multiply its mean by.
        """
        sensor = _sensor_of(terms[0][0])
        try:
            figure = self._corrected(sensor, measure, terms)
        except _Refusal as refusal:
            self._refusals += [reason for reason in refusal.args if reason not in self._refusals]
            return Figure(math.nan)
        self._corrected_sensors.add(sensor)
        return figure

    def findings(self) -> list[Finding]:
        """Say what the figures so far rest on, and why any were refused. If all were, raise InputError."""
        if not self._corrected_sensors:
            reasons = self._refusals or ["Nobody with a belt or an accelerometer is analysed."]
            remedy = (
                "Add labels, and do `breathtalk run`. Once `breathtalk sample` has drawn, only labels of "
                "what it drew count."
            )
            doubts = [doubt for evidence in self._read.values() for doubt in self._doubts(evidence)]
            raise NothingCorrected(reasons, [*likely_causes(doubts), remedy])
        found: list[Finding] = []
        for sensor in sorted(self._corrected_sensors):
            evidence = self._evidence_of(sensor)
            found += basis(evidence, self._days, self._window, counting=not self._min_cell_size)
            found += self._doubts(evidence)
        return list(dict.fromkeys(found)) + [
            NOT_CORRECTED.found(reason, remedy="") for reason in self._refusals
        ]

    def _doubts(self, evidence: Evidence) -> Iterable[Finding]:
        return map(_naming_nobody, evidence.doubts) if self._min_cell_size else evidence.doubts

    def _corrected(self, sensor: str, measure: str, terms: Sequence[Term]) -> Figure:
        evidence = self._read[sensor] = self._evidence(sensor)
        refused = f"The {sensor}'s {measure} is not corrected"
        sites = {site for members, _ in terms for site in members.get_level_values("site")}
        if faults := _faults_at(evidence, measure, sites):
            raise _Refusal(*(f"{refused}: {fault}." for fault in faults))

        members_of = {self._group_numbers[members[0]]: members for members, _ in terms}
        signs = {self._group_numbers[members[0]]: sign for members, sign in terms}
        try:
            fit = self._fit(evidence, measure)
            return fit.correction.contrast(signs)
        except TooFewLabels as lack:
            if lack.site is not None:
                raise _Refusal(f"{refused}: at {fit.sites[lack.site]}, {lack}.") from None
            members = members_of.get(lack.group, terms[0][0])
            raise _Refusal(f"{refused}{self._for_group(members)}: {lack}.") from None

    def _evidence(self, sensor: str) -> Evidence:
        try:
            return self._evidence_of(sensor)
        except BreathtalkError as error:
            raise _Refusal(f"The {sensor}'s figures are not corrected: {error}") from None

    def _fit(self, evidence: Evidence, measure: str) -> _Fit:
        if (evidence.sensor, measure) not in self._fits:
            self._fits[evidence.sensor, measure] = self._fitted(evidence, measure)
        return self._fits[evidence.sensor, measure]

    def _fitted(self, evidence: Evidence, measure: str) -> _Fit:
        keys = [str(name) for name in self._groups.index.names]
        rows = evidence.people(measure, self._days, self._period, self._window, keys)
        rows = rows[rows.index.isin(self._groups.index)]
        if rows.empty:
            raise TooFewLabels("nobody has the days for it")
        site_numbers, sites = pd.factorize(rows.index.get_level_values("site"))
        people = People(
            model=rows.model.to_numpy(float),
            error=rows.error.to_numpy(float),
            weight=rows.weight.to_numpy(float),
            site=site_numbers,
            group=self._group_numbers[rows.index].to_numpy(),
            cluster=None if self._clusters is None else pd.factorize(self._clusters[rows.index])[0],
            in_frame=rows.in_frame.to_numpy(bool),
            luck=rows.luck.to_numpy(float) if "luck" in rows else None,
        )
        return _Fit(Correction(people, max(MIN_GROUPS, self._min_cell_size)), list(sites))

    def _for_group(self, members: pd.Index) -> str:
        """Words such as " for site north, arm b". None are needed for the whole cohort."""
        levels = self._groups.loc[members[:1]].iloc[0].drop("sensor")
        names = [
            f"{name} {MISSING if pd.isna(level) else level_name(level)}" for name, level in levels.items()
        ]
        return f" for {', '.join(names)}" if names else ""


def findings_of_all(corrections: list[CorrectedFigures]) -> list[Finding]:
    """What several corrections rest on, and why any were refused. If all were, raise InputError."""
    found, refusals = [], []
    for figures in corrections:
        try:
            found += figures.findings()
        except InputError as refusal:
            refusals.append(refusal)
    if not found and refusals:
        raise refusals[0]
    found += [NOT_CORRECTED.found(str(refusal), remedy="") for refusal in refusals]
    return list(dict.fromkeys(found))


def corrected_means(figures: CorrectedFigures, people: PersonMeans, grouping: Grouping) -> pd.DataFrame:
    """The rows of `group_means`, corrected. They have no SD or quantiles.

    Args:
        figures: Of the same grouping.
        people: The uncorrected values, which say how many people and days count.
        grouping: Their groups.
    """

    def rows_of(members: pd.Index) -> Iterator[Row]:
        for measure in figures.measures(members):
            known = people.means.loc[members, measure].dropna().index
            row = {"measure": measure, "people": len(known), "days": people.days.loc[known, measure].sum()}
            yield row | figures.mean(measure, members).columns("mean", (0, 100))

    rows = grouping.rows(people.means.index, rows_of, ["measure", *MEAN_FIGURES])
    return grouping.suppressed(rows, MEAN_FIGURES)


def _naming_nobody(finding: Finding) -> Finding:
    return kinds()[finding.code].found() if finding.participant else finding


def _sensor_of(people: pd.Index) -> str:
    return str(people.get_level_values("sensor")[0])


def _faults_at(evidence: Evidence, measure: str, sites: set[str]) -> list[str]:
    """Each fault of these sites' labels, with every site that has it, so that it is said only once."""
    sites_with: dict[str, list[str]] = {}
    for (faulty_measure, site), fault in evidence.faults.items():
        if faulty_measure == measure:
            sites_with.setdefault(fault, []).append(site)
    return [f"at {', '.join(own)}, {fault}" for fault, own in sites_with.items() if sites.intersection(own)]
