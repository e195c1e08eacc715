"""Do corrected intervals hold their target with labels that a study can really get?

    python benchmarks/label_designs.py [COHORTS]

Each simulated cohort becomes rows of `days`, `labelled_time` and `label_draw`, and goes from there through
the product's own code. A person has seven days from 08:00 to 22:00, in pieces of five minutes that are all
talk or all quiet. The model misses some talk and invents some, at rates that differ by site, arm and person.
"""

import sys
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
from scipy.special import expit

from breathtalk.tasks.cohort.columns import MEASURE_NAMES
from breathtalk.tasks.cohort.correction import Correction, People, TooFewLabels, person_errors
from breathtalk.tasks.cohort.differences import Figure
from breathtalk.tasks.cohort.evidence import CONVERSATION, Evidence
from breathtalk.tasks.cohort.prompts import missed_prompts
from breathtalk.tasks.cohort.sampling import allocate, draw_stretches

PEOPLE, DAYS, PIECES = 200, 7, 14 * 12
DATES = np.array([date(2025, 3, 3) + timedelta(day) for day in range(DAYS)])
DAY, PIECE_OF_DAY = np.divmod(np.arange(DAYS * PIECES), PIECES)
HOUR = 8 + PIECE_OF_DAY // 12
IN_OFFICE = (DAY < 5) & (HOUR >= 9) & (HOUR < 17)
TALK_BY_TIME = np.where(IN_OFFICE, 1.3, 0.8)  # so the model's error differs between the hours too

SITE_SHARES, SITE_TALK, ARM_TALK = (0.55, 0.3, 0.15), np.array([0.24, 0.28, 0.32]), 0.05
# As log-odds: 92, 73 and 88% of talk is found, and 3, 5 and 14% of quiet is taken for talk.
SITE_RECALL, SITE_FALSE_ALARMS = np.array([2.5, 1.0, 2.0]), np.array([-3.5, -3.0, -1.8])
ARM_RECALL = -0.8  # so the model hides most of the difference between the arms


@dataclass(frozen=True)
class Design:
    """How a cohort is labelled, and the figure that is asked for."""

    name: str
    kind: str  # of `labelled_time`
    count: int  # of moments, clips or stretches, for each labelled person
    drawn: int = PEOPLE
    only_consenting: bool = False
    only_office: bool = False
    target: str = "everybody"  # or "consenting", or "office"
    missed: tuple[float, float] = (0, 0)  # the shares of prompts that go unanswered in quiet, and in talk
    skill: float = 0  # log-odds by which the model is better


PROMPTS = Design("35 prompts for everybody", "moment", 35)
CLIPS = Design("60 clips for a consenting fifth", "clip", 60, only_consenting=True, target="consenting")
OBSERVERS = Design(
    "6 visits to 40 people in office hours", "stretch", 6, 40, only_office=True, target="office"
)
DESIGNS = [PROMPTS, CLIPS, OBSERVERS]
VARIATIONS = [  # most break an assumption, which shows in fewer cohorts
    replace(CLIPS, name="The clips, for everybody", target="everybody"),
    replace(OBSERVERS, name="The visits, for the whole day", target="everybody"),
    replace(PROMPTS, name="The prompts, with a weak model", skill=-1.5),
    replace(PROMPTS, name="The prompts, 20% missed at random", missed=(0.2, 0.2)),
    replace(PROMPTS, name="The prompts, 20% missed in quiet and 30% in talk", missed=(0.2, 0.3)),
    replace(PROMPTS, name="The prompts, 20% missed in quiet and 50% in talk", missed=(0.2, 0.5)),
]


def draw_people(size: int, rng: np.random.Generator) -> pd.DataFrame:
    """Each one's site, arm and usual share of talk. A fifth consent, and those talk more."""
    site, arm = rng.choice(len(SITE_SHARES), size, p=SITE_SHARES), rng.integers(2, size=size)
    usual = SITE_TALK[site] + ARM_TALK * arm
    talk = rng.beta(20 * usual, 20 * (1 - usual)).clip(max=1 / TALK_BY_TIME.max())
    consents = rng.random(size) < expit(-1.42 + 3 * (talk - 0.29))
    return pd.DataFrame({"site": site, "arm": arm, "talk": talk, "consents": consents})


def truth(design: Design) -> dict[str, float]:
    """The mean and the arms' contrast in the population that the design's target names."""
    people = draw_people(4_000_000, np.random.default_rng(0))
    if design.target == "consenting":
        people = people[people.consents]
    scale = 100 * (TALK_BY_TIME[IN_OFFICE] if design.target == "office" else TALK_BY_TIME).mean()
    arms = people.groupby("arm").talk.mean()
    return {"mean": scale * people.talk.mean(), "contrast": scale * (arms[1] - arms[0])}


def simulate(design: Design, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame, Evidence]:
    """A cohort's people, their days or the part of them that is the target, and their labels."""
    people = draw_people(PEOPLE, rng).assign(participant=np.arange(PEOPLE), sensor="belt")
    site, arm = people.site.to_numpy(), people.arm.to_numpy()
    recall = expit(SITE_RECALL[site] + ARM_RECALL * arm + design.skill + rng.normal(0, 0.8, PEOPLE))
    false_alarms = expit(SITE_FALSE_ALARMS[site] - design.skill + rng.normal(0, 0.8, PEOPLE))
    talking = rng.random((PEOPLE, len(DAY))) < people.talk.to_numpy()[:, None] * TALK_BY_TIME
    found = rng.random(talking.shape) < np.where(talking, recall[:, None], false_alarms[:, None])

    counted = IN_OFFICE if design.target == "office" else np.ones(len(DAY), bool)
    numbers = np.unique(DAY[counted])
    days = people[["site", "participant", "sensor"]].merge(
        pd.DataFrame({"date": DATES[numbers]}), how="cross"
    )
    shares = 100 * found[:, counted].reshape(PEOPLE * len(numbers), -1).mean(axis=1)
    measures = dict.fromkeys(MEASURE_NAMES, np.nan) | {CONVERSATION: shares, "usable_minutes": 600.0}
    days = days.join(pd.DataFrame(measures)).assign(analysed=True)

    frame = people[people.consents] if design.only_consenting else people
    rows = _labelled_time(design, frame, talking, found, rng)
    return people, days, Evidence("belt", rows, frame[["site", "participant"]], pd.DataFrame())


def _labelled_time(
    design: Design, frame: pd.DataFrame, talking: np.ndarray, found: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    sizes = np.bincount(frame.site, minlength=len(SITE_SHARES))
    counts = allocate(sizes, np.zeros_like(sizes), design.drawn)
    chosen = [rng.permutation(frame.index[frame.site == site])[:count] for site, count in enumerate(counts)]
    drawn = frame.loc[np.concatenate(chosen)]

    pieces_in_slot = 2 if design.kind == "stretch" else 1
    slots = np.flatnonzero(IN_OFFICE if design.only_office else DAY >= 0).reshape(-1, pieces_in_slot)
    slot, chance = np.hstack([draw_stretches(len(slots), design.count, rng) for _ in range(len(drawn))])
    piece = slots[slot.astype(int)].ravel()
    rows = drawn.loc[drawn.index.repeat(design.count * pieces_in_slot), ["site", "participant", "sensor"]]
    person = rows.participant.to_numpy()
    is_talk = talking[person, piece]
    is_missed = rng.random(len(piece)) < np.array(design.missed)[is_talk.astype(int)]
    person_weight = (sizes / counts.clip(1))[rows.site]
    return rows.reset_index(drop=True).assign(
        date=DATES[DAY[piece]],
        kind=design.kind,
        usable_s=300 if design.kind == "stretch" else 30,
        label_conversation_percent=np.where(is_missed, np.nan, 100.0 * is_talk),
        model_conversation_percent=100.0 * found[person, piece],
        label_speaking_percent=np.nan,
        weight=person_weight / np.repeat(chance, pieces_in_slot),
        person_weight=person_weight,
    )


def figures(
    design: Design, people: pd.DataFrame, days: pd.DataFrame, evidence: Evidence
) -> dict[tuple[str, str], Figure]:
    """The mean and the arms' contrast, each in two ways. Raises TooFewLabels."""
    rows = evidence.people(CONVERSATION, days).reset_index().sort_values("participant")
    # As with `--by` and the column of consent.
    is_other = ~people.consents.to_numpy() if design.target == "consenting" else np.zeros(PEOPLE, bool)
    corrected = People(
        **{name: rows[name].to_numpy() for name in ("model", "error", "weight", "site", "in_frame")},
        group=is_other.astype(int),
        luck=rows.luck.to_numpy() if "luck" in rows else None,
    )
    # The labels alone get the same weights and terms: it is the estimator with a model that says nothing.
    time = evidence.answering(CONVERSATION)
    labelled_s = time.label_conversation_percent / 100 * time.usable_s
    columns = (time.participant, time.weight, labelled_s, time.usable_s)
    labels = person_errors(*(column.to_numpy() for column in columns), PEOPLE)
    labels_alone = replace(corrected, model=np.zeros(PEOPLE), error=labels, luck=None)

    found = {}
    for way, cohort in (("corrected", corrected), ("labels alone", labels_alone)):
        by_arm = replace(cohort, group=people.arm.to_numpy() + 2 * is_other)
        found["mean", way] = Correction(cohort).mean(0)
        found["contrast", way] = Correction(by_arm).difference(1, 0)
    return found


def coverage(design: Design, cohorts: int, seed: int = 0) -> pd.DataFrame:
    """For each figure and way: the cohorts not refused, the percent covered, the mean width and the bias.

    With unanswered prompts, also the percent of cohorts that are warned of them, and the bias that is told.
    """
    rng, true, results, told = np.random.default_rng(seed), truth(design), defaultdict(list), []
    for _ in range(cohorts):
        people, days, evidence = simulate(design, rng)
        try:
            found = figures(design, people, days, evidence)
        except TooFewLabels:
            continue
        for (what, way), figure in found.items():
            low, high = figure.interval
            is_held = low <= true[what] <= high
            results[what, way].append((100 * is_held, high - low, figure.value - true[what]))
        if any(design.missed):
            rows = evidence.labelled_time
            missed = missed_prompts(
                rows.participant, rows[f"label_{CONVERSATION}"], rows[f"model_{CONVERSATION}"]
            )
            low, high = missed.difference.interval
            told.append((100 * (not low <= 0 <= high), missed.bias))
    means = {key: (len(values), *np.mean(values, axis=0)) for key, values in sorted(results.items())}
    table = pd.DataFrame(
        means.values(), pd.MultiIndex.from_tuples(means), ["cohorts", "covered", "width", "bias"]
    )
    if told:
        table.loc[("mean", "corrected"), ["warned", "bias told"]] = np.nanmean(told, axis=0)
    return table


def report(designs: list[Design], cohorts: int) -> None:
    for design in designs:
        print(f"\n{design.name}\n{coverage(design, cohorts).round(1).to_string(na_rep='')}", flush=True)


if __name__ == "__main__":
    asked = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    report(DESIGNS, asked)
    report(VARIATIONS, asked * 3 // 10)
