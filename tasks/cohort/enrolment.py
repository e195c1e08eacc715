"""The flow of people and days, from enrolled to analysed."""

from collections.abc import Iterator

import pandas as pd

from breathtalk.schemas.tables.participants import EXCLUSIONS
from breathtalk.tasks.cohort.columns import PERSON, Row
from breathtalk.tasks.cohort.days import day_exclusions
from breathtalk.tasks.cohort.suppression import Flags, blanked

_STEPS_OF_PEOPLE = {
    "enrolled": "Enrolled",
    "withdrawn": "Withdrew",
    "other_sensor": "Recorded only with another sensor",
    **EXCLUSIONS,
    "analysed": "Analysed",
}
_STEPS_OF_DAYS = {
    "recorded": "Recorded",
    "outside_window": "Outside the study window",
    "excluded": "In the file of excluded days",
    "invalid": "Too little usable time",
    "implausible": "Implausibly much talk",
    "too_few_valid_days": "Valid, of a person with too few",
    "analysed": "Analysed",
}


def enrolment_flow(
    participants: pd.DataFrame, days: pd.DataFrame, withdrawn: int, min_cell_size: int
) -> pd.DataFrame:
    """Count each sensor's people and days at each step. The first step is the sum of the others.

    Args:
        participants: The table `participants`.
        days: From `judge_days`.
        withdrawn: How many people have withdrawn.
        min_cell_size: A count that rests on fewer people is hidden.

    Returns:
        sensor, unit ("people" or "days"), step, label, count and suppressed.
    """
    sensors = sorted(set(days.sensor)) or ["belt"]
    steps = []
    for sensor in sensors:
        own = [*_people_steps(participants, sensor, withdrawn), *_day_steps(days[days.sensor == sensor])]
        steps += [{"sensor": sensor} | step for step in own]
    rows = pd.DataFrame(steps).astype({"count": "Int64"})
    if not (days.fate == "implausible").any():
        rows = rows[rows.step != "implausible"].reset_index(drop=True)
    if len(sensors) == 1:
        rows = rows[rows.step != "other_sensor"].reset_index(drop=True)
    return blanked(rows.drop(columns="people"), _to_hide(rows, min_cell_size), ["count"])


def _people_steps(participants: pd.DataFrame, sensor: str, withdrawn: int) -> Iterator[Row]:
    everyone = len(participants.drop_duplicates(PERSON))
    wearers = participants[participants.sensor == sensor]
    without_days = int(participants.sensor.isna().sum())
    counts = wearers.exclusion.value_counts().to_dict() | {
        "enrolled": everyone + withdrawn,
        "withdrawn": withdrawn,
        "other_sensor": everyone - without_days - len(wearers),
        "no_data": without_days,
        "analysed": wearers.analysed.sum(),
    }
    for step, label in _STEPS_OF_PEOPLE.items():
        people = counts.get(step, 0)
        yield {"unit": "people", "step": step, "label": label, "count": people, "people": people}


def _day_steps(days: pd.DataFrame) -> Iterator[Row]:
    step_of_day = day_exclusions(days).where(~days.analysed, "analysed")
    for step, label in _STEPS_OF_DAYS.items():
        own = days if step == "recorded" else days[step_of_day == step]
        people = len(own.drop_duplicates(PERSON))
        yield {"unit": "days", "step": step, "label": label, "count": len(own), "people": people}


def _to_hide(steps: pd.DataFrame, min_cell_size: int) -> Flags:
    """A total would give a small step away, and so would another sensor's total of the same people."""
    is_small = steps.people.between(1, min_cell_size - 1)
    is_beside_small = is_small.groupby([steps.sensor, steps.unit]).transform("any")
    hidden = is_small | (is_beside_small & (steps.step == "recorded"))
    if is_small[steps.unit == "people"].any():
        hidden |= steps.step.isin(["enrolled", "other_sensor"])
    return hidden.to_numpy()
