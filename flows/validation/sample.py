"""Drawing a validation sample: people at random within sites, then stretches of each one's time.

Drawing again adds to the sample. People who have enrolled since form a stratum of their own.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from breathtalk.catalog.study import Study
from breathtalk.catalog.study.validation_sample import Candidate, Sample, Stretch, read_sample
from breathtalk.catalog.study.withdrawals import withdrawn_people
from breathtalk.catalog.tables.published import PublishedTables
from breathtalk.flows.plan.days import Owner, day_key
from breathtalk.flows.plan.diary import Diary
from breathtalk.flows.results.cohort import Cohort
from breathtalk.flows.validation.comparison import published_minutes
from breathtalk.schemas.errors import BreathtalkError, SettingsError
from breathtalk.schemas.findings import about_correction as kinds
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.spans import Bounds
from breathtalk.schemas.tables import DayKey
from breathtalk.tasks.cohort import sampling
from breathtalk.tasks.cohort.columns import PERSON
from breathtalk.tasks.cohort.evidence import CORRECTABLE
from breathtalk.tasks.days import day_bounds
from breathtalk.tasks.intervals import MIN_GROUPS


@dataclass(frozen=True)
class Precision:
    """Half the width of 95% intervals for conversation_percent, in percentage points."""

    error_sd: float  # between people
    measured: bool  # in the study's labels, and so with their noise in it
    mean: float
    difference: float  # between two equal groups
    sites: dict[str, float]


@dataclass(frozen=True)
class Draw:
    sample: Sample
    added: int
    sites: dict[str, tuple[int, int]]  # the people who could be drawn, and those who are
    people_sd: float
    precision: list[Precision]
    findings: list[Finding]


class Frame:
    """Who can be drawn, and from what time: their analysed days, or their study window if it is to come."""

    def __init__(self, study: Study, today: date) -> None:
        self._study, self._diary = study, Diary(study)
        self.cohort = (
            Cohort(study, lambda note: None, False) if PublishedTables(study.tables).manifest() else None
        )
        self.days: dict[Owner, list[DayKey]] = defaultdict(list)
        self.coming: set[Owner] = set()
        self.unplaced = 0  # listed people whose time or site isn't known yet
        recorded: set[Owner] = set()
        if self.cohort:
            days = self.cohort.days[self.cohort.days.sensor.isin(CORRECTABLE)]
            recorded = set(zip(days.site, days.participant, strict=True))
            for key in days.loc[days.analysed, [*PERSON, "date"]].itertuples(index=False):
                self.days[key.site, key.participant].append(day_key(study, *key))
        self._add_windows(recorded, today)

    @cached_property
    def without_belt(self) -> set[Owner]:
        """Those who add nothing to conversation_percent, in a study where others do."""
        belted = set(self.coming)
        if self.cohort:
            days = self.cohort.days[self.cohort.days.analysed & (self.cohort.days.sensor == "belt")]
            belted |= set(zip(days.site, days.participant, strict=True))
        return self.days.keys() - belted if belted else set()

    def slots(self, person: Owner, minutes: int) -> list[tuple[Bounds, str]]:
        """The person's days, cut into stretches, each with its zone. Only those that may have usable time."""
        usable_s = None
        if person not in self.coming:
            rows = published_minutes(self._study, [person])
            usable_s = rows.start_s[rows.usable_s > 0].to_numpy()
        slots = []
        for key in self.days[person]:
            first, last = day_bounds(key.date, key.timezone, self._study.settings.day_starts_at, key.edges)
            starts = np.arange(first, last, 60)
            if usable_s is None:
                starts = starts[~self._diary.parts(key).left_out(starts)]
            else:
                starts = starts[np.isin(starts, usable_s)]
            for start in np.unique(starts - (starts - first) % (60 * minutes)).tolist():
                slots.append(((start, min(start + 60 * minutes, last)), key.timezone))
        return slots

    def _add_windows(self, recorded: set[Owner], today: date) -> None:
        study, sites = self._study, list(self._study.settings.sites)
        withdrawn, begun = withdrawn_people(study), {site for site, _ in recorded}
        sites_of = defaultdict(list)
        for site, participant in recorded:
            sites_of[participant].append(site)
        for row in study.participants:
            own_sites = [row.site] if row.site else sites_of.get(row.id, sites if len(sites) == 1 else [])
            if not (own_sites and row.first_day and row.last_day):
                self.unplaced += not any((site, row.id) in recorded | withdrawn for site in own_sites)
                continue
            length = (row.last_day - row.first_day).days + 1
            dates = [row.first_day + timedelta(number) for number in range(length)]
            for site in own_sites:
                if (site, row.id) not in withdrawn and (row.last_day >= today or site not in begun):
                    self.days[site, row.id] = [day_key(study, site, row.id, day) for day in dates]
                    self.coming.add((site, row.id))


def draw_sample(study: Study, people: int, stretches: int, minutes: int, seed: int, today: date) -> Draw:
    """The study's sample, with people added to make `people` in all. Nothing is saved."""
    frame, sample = Frame(study, today), read_sample(study) or Sample()
    if not frame.days:
        raise SettingsError(
            "There is nobody to draw. Before recording, give each person a site, first_day and last_day in "
            "participants.csv. After it, do `breathtalk run`; `breathtalk summary` shows who is analysed."
        )
    before = len(sample.drawn)
    if people > sum((person.site, person.participant) in frame.days for person in sample.drawn):
        _add_people(sample, frame, people, stretches, minutes, seed)

    drawn = [person for person in sample.drawn if (person.site, person.participant) in frame.days]
    sites, belts = _site_counts(frame, drawn, set()), _site_counts(frame, drawn, frame.without_belt)
    labelled = sum((each.end - each.start for person in drawn for each in person.stretches), timedelta())
    people_sd = _people_sd(frame.cohort)
    precision = _precision(frame.cohort, belts, people_sd, labelled.total_seconds() / 60 / len(drawn))
    return Draw(
        sample, len(sample.drawn) - before, sites, people_sd, precision, list(_findings(study, frame, sample))
    )


def _site_counts(frame: Frame, drawn: list[Candidate], left_out: set[Owner]) -> dict[str, tuple[int, int]]:
    """Each site's people who could be drawn, and those who are."""
    everyone = Counter(site for site, _ in frame.days.keys() - left_out)
    chosen = Counter(person.site for person in drawn if (person.site, person.participant) not in left_out)
    return {site: (everyone[site], chosen[site]) for site in sorted({site for site, _ in frame.days})}


def _add_people(sample: Sample, frame: Frame, wanted: int, stretches: int, minutes: int, seed: int) -> None:
    known = {(person.site, person.participant) for person in sample.people}
    for site, participant in sorted(frame.days.keys() - known):
        last_day = frame.days[site, participant][-1].date
        person = Candidate(
            site=site, participant=participant, first_draw=len(sample.seeds), last_day=last_day
        )
        sample.people.append(person)
    strata = defaultdict(list)
    for person in sample.people:
        if (person.site, person.participant) in frame.days:
            strata[person.site, person.first_draw].append(person)
    sizes = np.array([len(members) for members in strata.values()])
    drawn = np.array([sum(bool(person.stretches) for person in members) for members in strata.values()])
    counts = sampling.allocate(sizes, drawn, wanted)
    if counts.sum() > wanted:
        raise SettingsError(
            f"--people {wanted} is too few for every site, and everybody who is new since an earlier draw, "
            f"to have a chance. Ask for at least {counts.sum()}."
        )

    rng = np.random.default_rng([seed, len(sample.seeds)])
    for members, had, count in zip(strata.values(), drawn, counts, strict=True):
        waiting = [person for person in members if not person.stretches]
        for place in rng.permutation(len(waiting))[: count - had]:
            _give_stretches(waiting[place], frame, stretches, minutes, rng)
        for person in members:
            person.probability = float(count / len(members))
    if (counts > drawn).any():
        sample.seeds.append(seed)


def _give_stretches(
    person: Candidate, frame: Frame, stretches: int, minutes: int, rng: np.random.Generator
) -> None:
    owner = (person.site, person.participant)
    if not (slots := frame.slots(owner, minutes)):
        raise SettingsError(
            f"The diary leaves out all the time of {'/'.join(owner)}. Correct it, or their dates."
        )
    person.last_day = frame.days[owner][-1].date
    for place, probability in zip(*sampling.draw_stretches(len(slots), stretches, rng), strict=True):
        span, zone = slots[place]
        start, end = (datetime.fromtimestamp(instant, ZoneInfo(zone)).isoformat() for instant in span)
        person.stretches.append(
            Stretch.model_validate({"start": start, "end": end, "probability": probability})
        )


def _people_sd(cohort: Cohort | None) -> float:
    values = cohort.participants.conversation_percent.dropna() if cohort else pd.Series()
    return float(values.std()) if len(values) >= MIN_GROUPS else sampling.PERSON_SD


def _precision(
    cohort: Cohort | None, sites: dict[str, tuple[int, int]], people_sd: float, labelled_minutes: float
) -> list[Precision]:
    noise = sampling.labelling_noise(labelled_minutes)
    outlooks = [(sampling.Outlook(people_sd, sd, noise), sd, False) for sd in sampling.ERROR_SDS]
    try:
        measured = cohort.validation.evidence("belt").error_sd(cohort.days) if cohort else math.nan
    except BreathtalkError:  # there may be no labels yet, and `summary --corrected` tells of any other fault
        measured = math.nan
    if not math.isnan(measured):
        outlooks.append((sampling.Outlook(people_sd, 0, measured), measured, True))
    sizes, drawn = np.array([counts for counts in sites.values() if counts[1]], float).reshape(-1, 2).T
    return [
        Precision(
            sd,
            is_measured,
            outlook.reach(sizes, drawn),
            outlook.reach(sizes, drawn, halves=True),
            {site: outlook.reach(*np.array([counts], float).T) for site, counts in sites.items()},
        )
        for outlook, sd, is_measured in outlooks
    ]


def _findings(study: Study, frame: Frame, sample: Sample) -> Iterator[Finding]:
    if frame.coming and not study.settings.daily.waking_hours:
        yield kinds.DRAWN_AROUND_THE_CLOCK.found()
    if frame.without_belt:
        yield kinds.DRAWN_WITHOUT_BELT.found(f"People with only an accelerometer: {len(frame.without_belt)}.")
    if frame.unplaced:
        yield kinds.CANNOT_BE_DRAWN_YET.found(
            f"People in participants.csv with no recordings, and no site or study window: {frame.unplaced}."
        )
    if new := frame.days.keys() - {(person.site, person.participant) for person in sample.people}:
        yield kinds.CAME_AFTER_DRAW.found(f"People who are new since the draw: {len(new)}.")
