"""How often the intervals for couples and for visits hold the truth, in simulated cohorts.

    python benchmarks/design_coverage.py [COHORTS]

People differ with an SD of 4, of which the members of a talk group share half the variance. Their changes
have an SD of 3, shared alike, and their days an SD of 4. Talk groups are randomised to arms as wholes.
"""

import sys
from collections import Counter

import numpy as np
import pandas as pd

from breathtalk.tasks.cohort.differences import sum_of_means
from breathtalk.tasks.cohort.reliability import icc_interval

DAYS = 5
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
    return found | {"ICC": (low - 0.5, high - 0.5)}


def main(cohorts: int) -> None:
    """Print each interval's coverage in each design."""
    rng = np.random.default_rng(0)
    for design, sizes in DESIGNS.items():
        held: Counter[str] = Counter()
        for _ in range(cohorts):
            for name, (low, high) in intervals(rng, sizes).items():
                held[name] += low <= 0 <= high
        print(f"{design}: " + "; ".join(f"{name} {count / cohorts:.1%}" for name, count in held.items()))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
