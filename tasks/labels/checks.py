"""Signs that labels are wrong: counted for each person, and then judged over coders, sites and the study."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import chain
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import BaseModel

from breathtalk.schemas.findings import about_labels as kinds
from breathtalk.schemas.findings.finding import Finding
from breathtalk.tasks.labels import coders
from breathtalk.tasks.labels.coarseness import Coarse, TalkLabels, coarseness, talk_labels
from breathtalk.tasks.labels.comparison import DayResults
from breathtalk.tasks.labels.marks import LabelFile, labels_touching
from breathtalk.tasks.labels.shifts import Counts, Shift, likely_shift, reversed_correlation, shift_counts

_LEAST_KAPPA = 0.6
_DAY_S = 86400
_REACH_DAYS = 2  # labels further than this from every recording can't be brought to one by any shift

Person = tuple[str, str]  # site and participant


class LabelChecks(BaseModel):
    """The counts that one person's labels are checked by."""

    shifts: dict[str, list[list[int]]]  # from `shift_counts`, by the days' offset from UTC
    talk: dict[str, list[TalkLabels]]  # by coder
    agreement: list[list[int]]  # from `agreement_counts`
    contradicted_s: int
    usable_s: float  # that the labels answer a question for


def check_labels(files: Sequence[LabelFile], days: Sequence[DayResults], zones: Sequence[str]) -> LabelChecks:
    """Count the signs in one person's labels.

    Args:
        files: All their labels, drawn or not.
        days: All their results.
        zones: Each day's time zone.
    """
    tells_conversation = any(not np.isnan(day.shares[0]).all() for day in days)
    question = 0 if tells_conversation else 1
    agreement, contradicted_s, usable_s = coders.agreement_counts([]), 0, 0.0
    minutes, shares = [np.zeros(0, np.int64)], [np.zeros(0)]
    for start_s, touching in _by_utc_day(files, days):
        opinions = coders.opinions(touching, start_s, _DAY_S)
        agreement += coders.agreement_counts(opinions)
        contradicted_s += coders.self_contradicted_s(opinions)
        by_second = coders.mean_shares(opinions, _DAY_S)
        usable_s += _usable_s(start_s + np.flatnonzero(~np.isnan(by_second).all(axis=0)), days)
        by_minute = by_second[question].reshape(-1, 60)
        labelled = np.flatnonzero(~np.isnan(by_minute).all(axis=1))
        minutes.append(start_s // 60 + labelled)
        shares.append(np.nanmean(by_minute[labelled], axis=1))

    talk: dict[str, list[TalkLabels]] = defaultdict(list)
    for file in files:
        talk[file.coder] += talk_labels(file.marks, days, question)
    shifts = {}
    for offset, own in _by_offset(days, zones).items():
        shifts[offset] = shift_counts(np.concatenate(minutes), np.concatenate(shares), own, question).tolist()
    return LabelChecks(
        shifts=shifts,
        talk=talk,
        agreement=agreement.tolist(),
        contradicted_s=contradicted_s,
        usable_s=usable_s,
    )


def label_findings(people: Mapping[Person, LabelChecks]) -> Iterator[Finding]:
    """Judge the counts of these `people`, who are given by site and participant."""
    yield from _misfits(people)
    yield from _coarse_labels(people)
    yield from _agreement(list(people.values()))
    for (site, participant), checks in people.items():
        if checks.contradicted_s:
            cause = f"Labels contradict each other for {checks.contradicted_s} s, in which each counts half."
            yield kinds.CODER_CONTRADICTS.found(cause, site=site, participant=participant)


def _usable_s(instants_s: np.ndarray, days: Sequence[DayResults]) -> float:
    total = 0.0
    for day in days:
        places = instants_s - day.start_s
        total += day.usable[places[(places >= 0) & (places < day.seconds)]].sum()
    return float(total)


def _by_utc_day(
    files: Sequence[LabelFile], days: Sequence[DayResults]
) -> Iterator[tuple[int, list[LabelFile]]]:
    """The start of each day near the recordings that has labels, and the labels that touch it."""
    numbers: set[int] = set()
    for day in days:
        first = day.start_s // _DAY_S
        numbers.update(range(first - _REACH_DAYS, first + _REACH_DAYS + 1))
    for number in sorted(numbers):
        start_s = number * _DAY_S
        if touching := labels_touching(files, (start_s, start_s + _DAY_S)):
            yield start_s, touching


def _by_offset(days: Sequence[DayResults], zones: Sequence[str]) -> dict[str, list[DayResults]]:
    """The days by their offset from UTC. Labels are often wrong only after a clock change, or on a trip."""
    by_offset = defaultdict(list)
    for day, zone in zip(days, zones, strict=True):
        if day.seconds:
            offset = f"{datetime.fromtimestamp(day.start_s + day.seconds // 2, ZoneInfo(zone)):%z}"
            by_offset[f"UTC{offset[:3]}:{offset[3:5]}"].append(day)
    return by_offset


def _misfits(people: Mapping[Person, LabelChecks]) -> Iterator[Finding]:
    """A site's labels share a clock and codes more often than not, and together show a fault far sooner."""
    by_site: dict[str, dict[str, LabelChecks]] = defaultdict(dict)
    for (site, participant), checks in people.items():
        by_site[site][participant] = checks
    for site, of_site in by_site.items():
        if len(of_site) > 1 and (shared := _misfits_of(list(of_site.values()))):
            yield from (finding.about(site, None, None) for finding in shared)
            continue
        for participant, checks in of_site.items():
            yield from (finding.about(site, participant, None) for finding in _misfits_of([checks]))


def _misfits_of(people: Sequence[LabelChecks]) -> list[Finding]:
    """Whether these people's labels, taken together, are reversed, or shifted on some days or on all."""
    by_offset: dict[str, Counts] = {}
    for checks in people:
        for offset, counts in checks.shifts.items():
            by_offset[offset] = by_offset.get(offset, 0) + np.array(counts)
    if not by_offset:
        return []
    total = np.sum(list(by_offset.values()), axis=0)

    found = []
    for offset, own in sorted(by_offset.items()) if len(by_offset) > 1 else ():
        if shift := likely_shift(own):
            found.append(_about_shift(shift, f"On days when local time is {offset}, the labels"))
    if not found and (shift := likely_shift(total)):
        found.append(_about_shift(shift, "The labels"))
    if correlation := reversed_correlation(total):
        cause = f"{kinds.LABELS_REVERSED.title} Their correlation with it is {correlation:.1f}."
        found.append(kinds.LABELS_REVERSED.found(cause))
    return found


def _about_shift(shift: Shift, which: str) -> Finding:
    minutes = abs(shift.minutes)
    amount = f"{minutes / 60:g} h" if minutes >= 60 else f"{minutes} min"
    return kinds.LABELS_SHIFTED.found(
        f"{which} fit the signal far better if they are shifted {amount} "
        f"{'later' if shift.minutes > 0 else 'earlier'}: their correlation with the model is then "
        f"{shift.correlation:.1f}, not {shift.correlation_without:z.1f}. A clock or a time zone may be wrong."
    )


def _coarse_labels(people: Mapping[Person, LabelChecks]) -> Iterator[Finding]:
    """Each coder is judged at each site, or else over all sites, where they are too few at each."""
    by_coder: dict[str, dict[str, list[TalkLabels]]] = defaultdict(lambda: defaultdict(list))
    for (site, _), checks in people.items():
        for coder, labels in checks.talk.items():
            by_coder[coder][site] += labels
    for coder, by_site in by_coder.items():
        signs: dict[str | None, Coarse | None] = {site: coarseness(own) for site, own in by_site.items()}
        if not any(signs.values()):
            signs = {None: coarseness(list(chain.from_iterable(by_site.values())))}
        for where, sign in signs.items():
            if sign is None:
                continue
            whose = f"The labels of the coder {coder!r}" if coder else "The labels"
            yield kinds.LABELS_COARSE.found(
                f"{whose} are too coarse: they give one word to each stretch of {sign.minutes} minutes. In "
                f"{sign.mixed} of the {sign.count} that they call conversation, the model finds a long "
                "quiet too. Corrected figures may be far too high or too low.",
                site=where,
            )


def _agreement(people: Sequence[LabelChecks]) -> Iterator[Finding]:
    if not people:
        return
    totals = np.sum([checks.agreement for checks in people], axis=0).tolist()
    for question, counts in zip(coders.QUESTIONS, totals, strict=True):
        neither, _, _, both = counts
        kappa = coders.cohens_kappa(counts)
        if math.isnan(kappa):  # as for speaking, if the labels don't say who speaks
            continue
        kind = kinds.CODERS_AGREE if kappa >= _LEAST_KAPPA else kinds.CODERS_DISAGREE
        yield kind.found(
            f"Two coders labelled the same {sum(counts) / 60:.0f} minutes. On {question} they agreed for "
            f"{(neither + both) / sum(counts):.0%} of that time (Cohen's kappa {kappa:z.2f}). Where they "
            "differ, both count equally."
        )
