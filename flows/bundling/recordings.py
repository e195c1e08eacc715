"""Public recordings: a folder per corpus, with a CSV per recording and an `intervals.csv`."""

import tempfile
from dataclasses import dataclass, replace
from datetime import time
from pathlib import Path

import pandas as pd

from breathtalk.schemas.errors import InputError
from breathtalk.schemas.settings.processing import IngestSettings
from breathtalk.schemas.signals import DaySignals
from breathtalk.tasks.ingest import IngestContext, ingest_file

_MIDNIGHT_S = 1_735_689_600  # the recordings have no dates; any midnight will do


@dataclass(frozen=True)
class Recording:
    """One file of a public corpus, with its labels."""

    corpus: str
    name: str
    person: str  # these two are unique across corpora
    group: str
    signals: DaySignals  # second 0 is the recording's second 0
    intervals: pd.DataFrame  # start_s, end_s, label, context
    abdomen: DaySignals | None = None  # of a second belt, on the same clock

    @property
    def context(self) -> str:
        return self.intervals.context.iloc[0]


def read_corpus(folder: Path, split: str) -> list[Recording]:
    """The recordings of one split, `train` or `dev`."""
    index = folder / "intervals.csv"
    if not index.exists():
        raise InputError(f"{index} is missing. Give the public recordings' folder: see docs/development.md.")
    intervals = pd.read_csv(index, dtype={"person": str, "group": str})
    return [
        Recording(
            corpus=folder.name,
            name=str(file).removesuffix(".csv.gz"),
            person=f"{folder.name}-{rows.person.iloc[0]}",
            group=f"{folder.name}-{rows.group.iloc[0]}",
            signals=_ingested(pd.read_csv(folder / str(file))),
            intervals=rows[["start_s", "end_s", "label", "context"]],
        )
        for file, rows in intervals[intervals.split == split].groupby("file")
    ]


def with_abdomen(recordings: list[Recording], abdominal: list[Recording]) -> list[Recording]:
    """Give each BinD recording the signals of its second belt, whose file has the same name."""
    by_name = {recording.name: recording.signals for recording in abdominal}
    return [replace(r, abdomen=by_name.get(r.name)) if r.corpus == "bind" else r for r in recordings]


def _ingested(samples: pd.DataFrame) -> DaySignals:
    """Through the study's own ingest, so that models learn from the signals they will be given."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "chest.parquet"
        samples.assign(time=samples.seconds + _MIDNIGHT_S).drop(columns="seconds").to_parquet(path)
        [(_, signals)] = ingest_file(path, IngestContext(path.name, "UTC", time(0), IngestSettings())).pieces
    return signals
