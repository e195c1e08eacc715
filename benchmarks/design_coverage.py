"""How often the intervals for couples and for visits hold the truth, in simulated cohorts.

    python benchmarks/design_coverage.py [COHORTS]

People differ with an SD of 4, of which the members of a talk group share half the variance. Their changes
have an SD of 3, shared alike, and their days an SD of 4. Talk groups are randomised to arms as wholes.

For the corrected intervals, every talk group has labels at both visits with a chance of 3 in 4, and the
model errs by 2, and by 2 more in the treated arm at follow-up, with an SD of 2 that is shared too.
"""

import contextlib
import sys
from collections import Counter

import numpy as np
import pandas as pd

from breathtalk.tasks.cohort.correction import Correction, People, TooFewLabels
from breathtalk.tasks.cohort.differences import sum_of_means
from breathtalk.tasks.cohort.reliability import icc_interval
from breathtalk.tasks.intervals import MIN_GROUPS

DAYS = 5
LABELLED = 0.75
DESIGNS = {  # the sizes of the talk groups
    "12 couples": [2] * 12,
    "20 couples and 20 alone": [2, 2, 1, 1] * 10,
    "16 teams of 1 to 12": [1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 8, 8, 12, 12],
}


def shared_noise(rng: np.random.Generator, clusters: np.ndarray, sd: float) -> np.ndarray:
    """A value for each person, half of whose variance is their cluster's."""
    of_cluster = rng.normal(size=clusters.max() + 1)[clusters]
    return sd * (of_cluster + rng.normal(size=len(clusters))) / np.sqrt(2)


def intervals(rng: np.random.Generator, sizes: list[int]) -> dict[str, tuple[float, float]]:
    """One cohort's intervals, less their true values."""
    clusters = np.repeat(np.arange(len(sizes)), sizes)
    is_treated, is_woman = clusters % 2 == 1, np.arange(len(clusters)) % 2 == 1
    days = shared_noise(rng, clusters, 4)[:, None] + rng.normal(0, 4, (len(clusters), DAYS))
    before = pd.Series(days.mean(axis=1), clusters)
    after = before + shared_noise(rng, clusters, 3)
    change = after - before
    figures = {
        "mean": [(before, 1)],
        "mean, ignoring the groups": [(before.reset_index(drop=True), 1)],
        "difference within groups": [(before[is_woman], 1), (before[~is_woman], -1)],
        "paired change": [(after, 1), (before, -1)],
        "change between arms": [(change[is_treated], 1), (change[~is_treated], -1)],
    }
    found = {name: sum_of_means(terms).interval for name, terms in figures.items()}
    counts = np.full(len(clusters), DAYS)
    _, low, high = icc_interval(days.mean(axis=1), days.var(axis=1, ddof=1), counts, pd.Index(clusters))
    found["ICC"] = low - 0.5, high - 0.5
    with contextlib.suppress(TooFewLabels):
        found |= corrected_intervals(rng, before, after, is_treated)
    return found


def corrected_intervals(
    rng: np.random.Generator, before: pd.Series, after: pd.Series, is_treated: np.ndarray
) -> dict[str, tuple[float, float]]:
    """The same for corrected figures. Raises TooFewLabels where the product would refuse them."""
    clusters, truth = np.tile(before.index, 2), np.concatenate([before, after])
    is_after = np.repeat([0, 1], len(before))
    group = 2 * np.tile(is_treated, 2) + is_after
    error = 2 + 2 * (group == 3) + shared_noise(rng, clusters, 2)
    is_labelled = (rng.random(clusters.max() + 1) < LABELLED)[clusters]
    weight, site = np.full(len(truth), 1 / LABELLED), np.zeros(len(truth), int)
    people = People(truth - error, np.where(is_labelled, error, np.nan), weight, site, group, clusters)
    correction = Correction(people, MIN_GROUPS)
    signs = {
        "mean": {0: 1},
        "paired change": {3: 1, 2: -1},
        "change between arms": {3: 1, 2: -1, 1: -1, 0: 1},
    }
    return {f"corrected {name}": correction.contrast(each).interval for name, each in signs.items()}


def main(cohorts: int) -> None:
    """Print each interval's coverage in each design."""
    rng = np.random.default_rng(0)
    for design, sizes in DESIGNS.items():
        held: Counter[str] = Counter()
        given: Counter[str] = Counter()
        for _ in range(cohorts):
            for name, (low, high) in intervals(rng, sizes).items():
                held[name] += low <= 0 <= high
                given[name] += 1
        print(design)
        for name, count in given.items():
            print(f"  {name}: {held[name] / count:.1%} of {count}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
