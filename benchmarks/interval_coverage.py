"""How often do corrected intervals hold the truth? Simulated cohorts, through the product's own estimator.

    python benchmarks/interval_coverage.py [COHORTS]

A person's time is stretches of ten minutes. The model misses some talk and invents some, at rates that
differ by site, by study arm and by person. People and stretches are drawn as `breathtalk sample` draws them.
"""

import sys
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit

from breathtalk.tasks.cohort.correction import Correction, People, TooFewLabels, person_errors
from breathtalk.tasks.cohort.differences import Figure, welch_difference
from breathtalk.tasks.cohort.reliability import icc_interval
from breathtalk.tasks.cohort.sampling import allocate, draw_stretches

SLOTS = 200  # of each person
SITE_SHARES = (0.55, 0.3, 0.15)
SITE_TALK = np.array([0.24, 0.28, 0.32])
ARM_TALK = 0.05  # the true difference between the arms
# As log-odds: 92, 73 and 88% of talk is found, and 3, 5 and 14% of quiet is taken for talk.
SITE_RECALL, SITE_FALSE_ALARMS = np.array([2.5, 1.0, 2.0]), np.array([-3.5, -3.0, -1.8])
ARM_RECALL = -0.8  # so the model hides most of the difference

TRUE_MEAN = 100 * (SITE_TALK @ SITE_SHARES + ARM_TALK / 2)
TRUTH = {"mean": TRUE_MEAN, "contrast": 100 * ARM_TALK, "sites": 100 * (SITE_TALK[1] - SITE_TALK[0])}


@dataclass(frozen=True)
class Design:
    name: str
    people: int
    labelled: int
    stretches: int = 6
    dropouts: float = 0  # the share of drawn people who are never labelled
    misjudged: float = 0  # the share of people whose quiet is nearly all taken for talk
    skill: float = 0  # log-odds by which the model is better for everybody else


DESIGNS = [
    Design("200 people, 40 labelled", 200, 40),
    Design("60 people, 16 labelled", 60, 16),
    Design("1,000 people, 100 labelled", 1000, 100),
    Design("40 people, all labelled", 40, 40),
    Design("200 people, 40 drawn, a fifth drop out", 200, 40, dropouts=0.2),
    Design("200 people, 40 labelled, 1 in 12 misjudged all day", 200, 40, misjudged=1 / 12),
    Design("200 people, 40 labelled, nearly right but for 1 in 40", 200, 40, misjudged=1 / 40, skill=3),
    Design("1,000 people, 40 labelled, nearly right but for 1 in 40", 1000, 40, misjudged=1 / 40, skill=3),
]


def simulate(design: Design, rng: np.random.Generator) -> tuple[People, np.ndarray]:
    """A cohort, grouped by arm; and each labelled person's figure from their labels alone."""
    size = design.people
    site, arm = rng.choice(len(SITE_SHARES), size, p=SITE_SHARES), rng.integers(2, size=size)
    usual = SITE_TALK[site] + ARM_TALK * arm
    talk = rng.beta(20 * usual, 20 * (1 - usual))[:, None]
    recall = expit(SITE_RECALL[site] + ARM_RECALL * arm + design.skill + rng.normal(0, 0.8, size))[:, None]
    false_alarms = expit(SITE_FALSE_ALARMS[site] - design.skill + rng.normal(0, 0.8, size))[:, None]
    false_alarms[rng.random(size) < design.misjudged] = 0.9

    # Two pieces of five minutes in each stretch, each all talk or all quiet, and right or wrong as a whole.
    talking = rng.random((2, size, SLOTS)) < talk
    found = rng.random((2, size, SLOTS)) < np.where(talking, recall, false_alarms)
    labels_s, found_s = 300.0 * talking.sum(axis=0), 300.0 * found.sum(axis=0)

    sizes = np.bincount(site, minlength=len(SITE_SHARES))
    counts = allocate(sizes, np.zeros_like(sizes), design.labelled)
    drawn = np.concatenate([rng.permutation(np.flatnonzero(site == s))[:n] for s, n in enumerate(counts)])
    drawn = drawn[rng.random(len(drawn)) >= design.dropouts]
    slot, probability = np.hstack([draw_stretches(SLOTS, design.stretches, rng) for _ in drawn])
    person, slot = np.repeat(drawn, design.stretches), slot.astype(int)

    def by_person(seconds: np.ndarray) -> np.ndarray:
        return person_errors(person, 1 / probability, seconds[person, slot], np.full(len(slot), 600), size)

    weight = (sizes / counts.clip(1))[site]
    people = People(found_s.mean(axis=1) / 6, by_person(labels_s - found_s), weight, site, arm)
    return people, by_person(labels_s)


def figures(people: People, labels: np.ndarray) -> dict[tuple[str, str], Figure]:
    """The mean, the arms' contrast and that of two sites, each in three ways. Raises TooFewLabels."""
    found = {}
    # The labels alone get the same weights and terms: it is the estimator with a model that says nothing.
    labels_alone = replace(people, model=np.zeros(len(labels)), error=labels)
    for way, each in (("corrected", people), ("labels alone", labels_alone)):
        found["mean", way] = Correction(replace(each, group=np.zeros_like(each.group))).mean(0)
        found["contrast", way] = Correction(each).difference(1, 0)
        found["sites", way] = Correction(replace(each, group=each.site)).difference(1, 0)
    model, size = people.model, len(labels)
    found["mean", "model alone"] = Figure(model.mean(), model.std(ddof=1) / np.sqrt(size), size - 1)
    for what, group in (("contrast", people.group), ("sites", people.site)):
        found[what, "model alone"] = welch_difference(model[group == 1], model[group == 0])
    return found


def coverage(design: Design, cohorts: int, seed: int = 0) -> pd.DataFrame:
    """For each figure and way: the cohorts not refused, the percent covered, the mean width and the bias."""
    rng, results = np.random.default_rng(seed), defaultdict(list)
    for _ in range(cohorts):
        try:
            found = figures(*simulate(design, rng))
        except TooFewLabels:
            continue
        for (what, way), figure in found.items():
            low, high = figure.interval
            results[what, way].append(
                (100 * (low <= TRUTH[what] <= high), high - low, figure.value - TRUTH[what])
            )
    rows = {key: (len(values), *np.mean(values, axis=0)) for key, values in sorted(results.items())}
    columns = ["cohorts", "covered", "width", "bias"]
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows), columns)


def icc_coverage(people: int, skewed: bool, cohorts: int, seed: int = 0) -> float:
    """The percent of intervals that hold an ICC of 0.5, for people with 2 to 7 days each."""
    rng, held = np.random.default_rng(seed), 0
    for _ in range(cohorts):
        days = rng.integers(2, 8, people)
        usual = rng.gamma(4, 0.5, people) if skewed else rng.normal(0, 1, people)  # the variance is 1
        means = rng.normal(usual, np.sqrt(1 / days))
        _, low, high = icc_interval(means, rng.chisquare(days - 1) / (days - 1), days)
        held += low <= 0.5 <= high
    return 100 * held / cohorts


def main(cohorts: int) -> None:
    for design in DESIGNS:
        print(f"\n{design.name}\n{coverage(design, cohorts).round(1).to_string()}", flush=True)
    print()
    for people in (10, 40):
        normal, skewed = (icc_coverage(people, skewed, 10 * cohorts) for skewed in (False, True))
        print(f"ICC, {people} people: {normal:.1f}% covered, and {skewed:.1f}% if their means are skewed")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
