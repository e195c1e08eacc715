"""Reads what corrects a study's estimates, from its published tables."""

from functools import cached_property

import pandas as pd

from breathtalk.catalog.study import Study
from breathtalk.catalog.study.label_sheet import LABELS_FILE
from breathtalk.catalog.study.label_stamp import labels_changed
from breathtalk.catalog.tables.published import Snapshot
from breathtalk.flows.results.copies import CopiedTables
from breathtalk.flows.results.unpublished_labels import LabelTables, compare_unpublished
from breathtalk.flows.stages.findings import published_findings
from breathtalk.schemas.errors import BreathtalkError, InputError
from breathtalk.schemas.findings import about_labels
from breathtalk.schemas.findings.about_correction import LABELS_NOT_PUBLISHED
from breathtalk.schemas.findings.kinds import kinds_in
from breathtalk.schemas.tables.labels import LABEL_TABLES, LABELLED_TIME
from breathtalk.tasks.cohort.columns import SENSOR_DAY
from breathtalk.tasks.cohort.evidence import Evidence, likely_causes


class Validation:
    """A study's labelled time. Nothing is read until it is asked for."""

    def __init__(self, study: Study, days: pd.DataFrame, may_fit: bool) -> None:
        """Prepare to read it.

        Args:
            study: One with published tables.
            days: Its judged days.
            may_fit: Whether refits may be made in memory, for tables from before runs published them.
        """
        self._study, self._days, self._may_fit = study, days, may_fit
        self._published = Snapshot(study.tables)
        self._evidence: dict[str, Evidence | BreathtalkError] = {}

    def evidence(self, sensor: str) -> Evidence:
        """What the labels say of a `sensor`. Raises BreathtalkError if they say nothing."""
        if sensor not in self._evidence:
            try:
                self._evidence[sensor] = self._gather(sensor)
            except BreathtalkError as error:  # kept, or every figure would try again
                self._evidence[sensor] = error
        if isinstance(found := self._evidence[sensor], BreathtalkError):
            raise found
        return found

    def _gather(self, sensor: str) -> Evidence:
        days, tables = self._days[self._days.analysed & (self._days.sensor == sensor)], self._tables
        if tables is None:
            is_earlier = LABELLED_TIME.name not in self._published.names
            tables = compare_unpublished(self._study, sensor, days, self._may_fit and is_earlier)
        rows = tables.labelled_time.merge(days[[*SENSOR_DAY, "timezone"]], on=SENSOR_DAY)
        if not _has_labels(rows):
            lack = f"no label in {LABELS_FILE} or labels/ counts on an analysed day."
            raise InputError("\n".join([lack, *likely_causes(tables.doubts)]))
        cross_fits = tables.cross_fits[tables.cross_fits.sensor == sensor]
        return Evidence(sensor, rows, tables.draw, cross_fits, tables.doubts)

    @cached_property
    def _tables(self) -> LabelTables | None:
        """The published ones. None if they hold no label yet, though the study may have some."""
        is_copy = isinstance(self._study, CopiedTables)
        if not is_copy and LABELLED_TIME.name not in self._published.names:
            return None
        labelled_time, cross_fits, draw = (
            self._published.read(each.name).to_pandas() for each in LABEL_TABLES
        )
        codes = {kind.code for kind in kinds_in(about_labels)}
        doubts = []
        for finding in published_findings(self._study):
            if not finding.acknowledged and (
                finding.code in codes or (finding.path or "").lower().startswith("labels.")
            ):
                doubts.append(finding)
        if not is_copy and labels_changed(self._study):
            if not _has_labels(labelled_time):
                return None
            doubts.append(
                LABELS_NOT_PUBLISHED.found(f"{LABELS_NOT_PUBLISHED.title} These figures lack that.")
            )
        return LabelTables(labelled_time, cross_fits, draw, doubts)


def _has_labels(rows: pd.DataFrame) -> bool:
    return bool(rows.label_conversation_percent.notna().any() or rows.label_speaking_percent.notna().any())
