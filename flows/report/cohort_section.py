"""The part of the first page that is for the study's scientists: estimates, patterns and methods."""

from typing import Any

import pandas as pd

from breathtalk.flows.cohort import Cohort
from breathtalk.flows.report.methods import methods_paragraph
from breathtalk.flows.report.sources import Sources

_RHYTHM = ["site", "participant", "mean_conversation_minutes", "mean_between_conversations_minutes"]


def cohort_html(sources: Sources) -> str:
    cohort = Cohort(sources.study)
    reliability = cohort.reliability()[["sensor", "measure", "icc", "days_needed"]]
    tables = {
        "estimates": cohort.estimates().merge(reliability, how="left", on=["sensor", "measure"]),
        "hours": cohort.time_of_day(),
        "lengths": cohort.conversation_lengths(),
        "flow": cohort.flow(),
        "rhythms": cohort.participants.dropna(subset=_RHYTHM)[["sensor", *_RHYTHM]],
    }
    sensors = {
        sensor: {name: _records(rows[rows.sensor == sensor]) for name, rows in tables.items()}
        for sensor in tables["flow"].sensor.unique()
    }
    return sources.render(
        "cohort.html",
        "",
        sensors=sensors,
        warnings=cohort.warnings(),
        smallest=cohort.settings.min_cell_size,
        methods=methods_paragraph(sources, cohort.settings),
        model=sources.model,
    )


def _records(rows: pd.DataFrame) -> list[dict[str, Any]]:
    """With None for every kind of null."""
    return rows.astype(object).where(rows.notna(), None).to_dict("records")
