"""How far the labelling of a sample has come, and how precise the corrected figures will be."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from breathtalk.catalog.study import Study
from breathtalk.catalog.study.validation_sample import Candidate, Sample
from breathtalk.flows.plan.labels import published_labels
from breathtalk.flows.results.cohort import Cohort
from breathtalk.schemas.errors import BreathtalkError
from breathtalk.schemas.findings.finding import Finding
from breathtalk.tasks.cohort import sampling
from breathtalk.tasks.cohort.evidence import CORRECTABLE
from breathtalk.tasks.intervals import MIN_GROUPS
from breathtalk.tasks.labels.comparison import count_labelled


@dataclass(frozen=True)
class Precision:
    """Half the width of 95% intervals for conversation_percent, in percentage points."""

    error_sd: float  # between people
    measured: bool  # in the study's labels, and so with their noise in it
    mean: float
    difference: float  # between two equal groups
    sites: dict[str, float]


@dataclass(frozen=True)
class Progress:
    """How much of a sample has labels. Each pair is those that have, and all."""

    stretches: tuple[int, int]  # or moments
    people: tuple[int, int]
    findings: list[Finding]  # about labels that can't be read


def labelling_progress(study: Study, sample: Sample) -> Progress:
    """Count the labels that a `study` has now for its `sample`. It need not have run since they came."""
    people = [(person.site, person.participant) for person in sample.people]
    by_sensor = [published_labels(study, sensor, people) for sensor in CORRECTABLE]
    counts = []
    for person in sample.drawn:
        drawn = {stretch.bounds: stretch.probability for stretch in person.stretches}
        files = [labels.files.get((person.site, person.participant), []) for labels in by_sensor]
        counts.append(max(count_labelled(own, drawn) for own in files))
    return Progress(
        stretches=(sum(counts), sum(len(person.stretches) for person in sample.drawn)),
        people=(int(np.count_nonzero(counts)), len(counts)),
        findings=list(by_sensor[0].doubts()),
    )


def people_sd(cohort: Cohort | None) -> float:
    """The SD between people's shares of conversation: the `cohort`'s, or a usual one until it has people."""
    values = cohort.participants.conversation_percent.dropna() if cohort else pd.Series()
    return float(values.std()) if len(values) >= MIN_GROUPS else sampling.PERSON_SD


def expected_precision(
    cohort: Cohort | None, sites: dict[str, tuple[int, int]], drawn: list[Candidate]
) -> list[Precision]:
    """What to expect with each usual SD of the model's error, and with the study's own once it has labels.

    Args:
        cohort: The study's, if it has been run.
        sites: How many people each has, and how many of them are drawn.
        drawn: Those people.
    """
    lengths_min = [(each.end - each.start).total_seconds() / 60 for one in drawn for each in one.stretches]
    noise = sampling.labelling_noise(len(lengths_min) / len(drawn), float(np.mean(lengths_min)))
    between = people_sd(cohort)
    outlooks = [(sampling.Outlook(between, sd, noise), sd, False) for sd in sampling.ERROR_SDS]
    if not math.isnan(measured := _measured_error_sd(cohort)):
        outlooks.append((sampling.Outlook(between, 0, measured), measured, True))

    sizes, counts = np.array([each for each in sites.values() if each[1]], float).reshape(-1, 2).T
    precision = []
    for outlook, sd, is_measured in outlooks:
        mean, difference = outlook.reach(sizes, counts), outlook.reach(sizes, counts, halves=True)
        by_site = {site: outlook.reach(*np.array([each], float).T) for site, each in sites.items()}
        precision.append(Precision(sd, is_measured, mean, difference, by_site))
    return precision


def _measured_error_sd(cohort: Cohort | None) -> float:
    try:
        return cohort.validation.evidence("belt").error_sd(cohort.days) if cohort else math.nan
    except BreathtalkError:  # there may be no labels yet, and `summary --corrected` tells of any other fault
        return math.nan
