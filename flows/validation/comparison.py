"""A study's labels beside the model's results, minute by minute."""

from collections import defaultdict
from collections.abc import Collection

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from breathtalk.catalog.study import Study
from breathtalk.catalog.study.validation_sample import Sample
from breathtalk.catalog.tables.published import Snapshot
from breathtalk.flows.plan.days import Owner, day_key
from breathtalk.flows.plan.diary import Diary
from breathtalk.flows.plan.labels import read_label_files
from breathtalk.schemas.belt import UNKNOWN
from breathtalk.tasks.cohort.columns import PERSON, SENSOR_DAY
from breathtalk.tasks.cohort.evidence import window_list
from breathtalk.tasks.day_tables.parts import minutes_within
from breathtalk.tasks.labels.marks import LabelFile
from breathtalk.tasks.labels.meanings import belt_labels, speaking_labels

QUESTIONS = ("conversation", "speaking")

_AMOUNTS = ["usable_s", "conversation_s", "speaking_s"]
_MIN_LABELLED_S = 54  # of a minute. The model's amount is of the whole minute, so the labels' must be too.


def published_minutes(study: Study, people: Collection[Owner]) -> pd.DataFrame:
    """These people's rows of `minutes`, as `minute_frame` gives them."""
    ids = pa.array([participant for _, participant in people], pa.string())
    dataset = Snapshot(study.tables).dataset("minutes")
    rows = minute_frame(
        dataset.to_table([*SENSOR_DAY, "start_time", *_AMOUNTS], pc.field("participant").isin(ids))
    )
    return rows[pd.MultiIndex.from_frame(rows[PERSON]).isin(list(people))]


def minute_frame(minutes: pa.Table) -> pd.DataFrame:
    """The day, the amounts, and `start_s` in seconds since 1970."""
    starts_s = minutes["start_time"].cast(pa.int64()).to_numpy() // 1_000_000
    return minutes.select([*SENSOR_DAY, *_AMOUNTS]).to_pandas().assign(start_s=starts_s)


def label_files(study: Study, sensor: str) -> dict[Owner, list[LabelFile]]:
    """Each person's label files. Raises InputError if there are none, or if any can't be read."""
    starts: dict[Owner, dict[str, float]] = defaultdict(dict)
    for file in Snapshot(study.tables).read("files").to_pylist():
        if file["start_time"] and file["status"] in ("ok", "missing"):
            starts[file["site"], file["participant"]][file["path"]] = file["start_time"].timestamp()
    return read_label_files(study, sensor, lambda person: starts[person]).files


def compare(
    study: Study, minutes: pd.DataFrame, files: dict[Owner, list[LabelFile]], sample: Sample | None
) -> pd.DataFrame:
    """`Evidence.labelled_time` for these minutes. With a sample, only its stretches count."""
    rows = minutes[minutes.usable_s > 0].reset_index(drop=True).assign(time_weight=1.0, person_weight=1.0)
    if sample is not None:
        rows = _drawn(rows, sample)
    shares = np.full((len(rows), len(QUESTIONS)), np.nan)
    for (site, participant, _), places in rows.groupby([*PERSON, "date"]).indices.items():
        if own := files.get((site, participant)):
            shares[places] = _labelled_shares(own, rows.start_s.to_numpy()[places])
    for question, share in zip(QUESTIONS, shares.T, strict=True):
        rows[f"label_{question}_percent"] = 100 * share
        rows[f"model_{question}_percent"] = 100 * rows[f"{question}_s"] / rows.usable_s
    return rows.assign(windows=[window_list(names) for names in _windows(study, rows)])


def cross_fitted_days(study: Study, minutes: pd.DataFrame) -> pd.DataFrame:
    """`Evidence.cross_fits`, from the minutes that refits gave."""
    minutes = minutes.assign(window=[[None, *names] for names in _windows(study, minutes)]).explode("window")
    sums = minutes.groupby([*SENSOR_DAY, "window"], dropna=False)[_AMOUNTS].sum()
    shares = {f"{question}_percent": 100 * sums[f"{question}_s"] / sums.usable_s for question in QUESTIONS}
    return pd.DataFrame(shares).reset_index()


def _windows(study: Study, minutes: pd.DataFrame) -> list[list[str]]:
    diary, starts_s = Diary(study), minutes.start_s.to_numpy()
    names: list[list[str]] = [[] for _ in starts_s]
    for day, places in minutes.groupby([*PERSON, "date"]).indices.items():
        for name, times in diary.parts(day_key(study, *day)).windows:
            for place in places[minutes_within(times, starts_s[places])]:
                names[place].append(name)
    return names


def _drawn(minutes: pd.DataFrame, sample: Sample) -> pd.DataFrame:
    weights, starts_s = np.zeros((len(minutes), 2)), minutes.start_s.to_numpy()
    places_of = minutes.groupby(PERSON).indices
    for person in sample.drawn:
        places = places_of.get((person.site, person.participant), np.zeros(0, int))
        for stretch in person.stretches:
            bounds = int(stretch.start.timestamp()), int(stretch.end.timestamp())
            inside = places[minutes_within((bounds,), starts_s[places])]
            weights[inside] = 1 / stretch.probability, 1 / person.probability
    minutes = minutes.assign(time_weight=weights[:, 0], person_weight=weights[:, 1])
    return minutes[minutes.time_weight > 0].reset_index(drop=True)


def _labelled_shares(files: list[LabelFile], starts_s: np.ndarray) -> np.ndarray:
    """A row for each minute, and a column for each question. NaN where the labels don't say."""
    first, seconds = int(starts_s.min()), int(np.ptp(starts_s)) + 60
    shares = []
    for by_second in (
        belt_labels(files, first, seconds).conversation,
        speaking_labels(files, first, seconds),
    ):
        labels = by_second.reshape(-1, 60)[(starts_s - first) // 60]
        known_s = (labels != UNKNOWN).sum(axis=1)
        shares.append((labels == 1).sum(axis=1) / np.where(known_s >= _MIN_LABELLED_S, known_s, np.nan))
    return np.column_stack(shares)
