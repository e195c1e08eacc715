"""A cohort's Table 1: who was analysed and who was left out, by site, group and covariate."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from breathtalk.tasks.cohort.columns import Row
from breathtalk.tasks.cohort.covariates import MISSING, level_name, spread
from breathtalk.tasks.cohort.grouping import in_groups
from breathtalk.tasks.cohort.suppression import Flags, blanked, cells_to_hide

PEOPLE = "participants"  # in place of a covariate, in the rows that give a column's size
ANALYSED, LEFT_OUT = "analysed", "left_out"

_FIGURES = ["people", "percent", "mean", "sd", "median", "q1", "q3"]
_COLUMNS = ["covariate", "unit", "level", "status", *_FIGURES]


@dataclass(frozen=True)
class Characteristic:
    """Something that Table 1 describes people by."""

    name: str
    unit: str
    values: pd.Series  # one for each person
    is_measurement: bool  # so it is averaged. Otherwise the people at each level are counted.


def people_by_sensor(participants: pd.DataFrame, sensors: Sequence[str]) -> pd.DataFrame:
    """The rows of `participants`, in which those without any day are left out of each of the `sensors`."""
    without_days = participants[participants.sensor.isna()]
    parts = [without_days.assign(sensor=sensor) for sensor in sensors]
    return pd.concat([participants.dropna(subset="sensor"), *parts], ignore_index=True)


def table_one(
    analysed: pd.Series,
    groups: pd.DataFrame,
    characteristics: Sequence[Characteristic],
    flow: pd.DataFrame,
    min_cell_size: int,
) -> pd.DataFrame:
    """Describe each group's analysed people, and those who are left out.

    Args:
        analysed: Whether each person is.
        groups: Each person's `sensor`, and then any other groups.
        characteristics: What to describe them by.
        flow: From `enrolment_flow`. The table gives away nothing that it hides.
        min_cell_size: A figure that rests on fewer people is hidden.
    """
    groups = groups.rename(columns={name: f"covariate_{name}" for name in (*_COLUMNS, "suppressed")})
    rows = in_groups(groups, partial(_rows, analysed, characteristics), _COLUMNS)
    return blanked(rows, _to_hide(rows, list(groups), flow, min_cell_size), _FIGURES)


def _rows(analysed: pd.Series, characteristics: Sequence[Characteristic], group: pd.Index) -> Iterator[Row]:
    is_analysed = analysed[group].to_numpy()
    statuses = {ANALYSED: group[is_analysed], LEFT_OUT: group[~is_analysed]}
    for status, members in statuses.items():
        yield {"covariate": PEOPLE, "unit": "", "level": None, "status": status, "people": len(members)}
    for characteristic in characteristics:
        for status, members in statuses.items():
            about = {"covariate": characteristic.name, "unit": characteristic.unit, "status": status}
            for row in _description(characteristic, members):
                percent = 100 * row["people"] / len(members) if len(members) else None
                yield about | row | {"percent": percent}


def _description(characteristic: Characteristic, members: pd.Index) -> Iterator[Row]:
    """Every group gets the same rows, even for levels that none of its members have."""
    everyone = characteristic.values
    known = everyone[members].dropna()
    if characteristic.is_measurement:
        yield {"level": None, "people": len(known)} | spread(known.to_numpy(float))
    else:
        levels: list[Any] = list(everyone.dropna().sort_values().unique())
        for level in levels:
            yield {"level": level_name(level), "people": int((known == level).sum())}
    if everyone.isna().any():
        yield {"level": MISSING, "people": len(members) - len(known)}


def _to_hide(rows: pd.DataFrame, names: list[str], flow: pd.DataFrame, min_cell_size: int) -> Flags:
    """Whole columns of the table are hidden first, since their cells add up to their size."""
    column = [*names, "status"]
    summed = names[1:]  # there is no total over sensors
    sizes = rows[rows.covariate == PEOPLE].reset_index(drop=True)
    # With the reasons that the flow shows, the number left out would give away one that it hides.
    secretive_sensors = flow.sensor[flow.suppressed & (flow.unit == "people")]
    reveals_flow = (sizes.sensor.isin(secretive_sensors) & (sizes.status == LEFT_OUT)).to_numpy()
    sizes["hidden"] = cells_to_hide(sizes[column], sizes.people, summed, min_cell_size, reveals_flow)
    in_hidden_column = np.array(rows[column].merge(sizes[[*column, "hidden"]], how="left").hidden, bool)
    cells = rows[[*column, "covariate", "level"]]
    return cells_to_hide(cells, rows.people, [*summed, "level"], min_cell_size, in_hidden_column)
