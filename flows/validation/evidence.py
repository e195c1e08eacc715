"""Reads what corrects a study's estimates: its sample, its labels, its minutes and any cross-fits."""

from functools import cached_property

import pandas as pd

from breathtalk.catalog.study import Study
from breathtalk.catalog.study.validation_sample import Sample, read_sample
from breathtalk.flows.validation.comparison import compare, cross_fitted_days, label_files, published_minutes
from breathtalk.flows.validation.cross_fit import CrossFit
from breathtalk.schemas.errors import BreathtalkError
from breathtalk.tasks.cohort.columns import PERSON, SENSOR_DAY
from breathtalk.tasks.cohort.evidence import Evidence
from breathtalk.tasks.intervals import MIN_GROUPS


class Validation:
    """A study's sample and labels. Nothing is read until it is asked for."""

    def __init__(self, study: Study, days: pd.DataFrame, may_fit: bool) -> None:
        self._study, self._days, self._may_fit = study, days[days.analysed], may_fit
        self._evidence: dict[str, Evidence | BreathtalkError] = {}

    def evidence(self, sensor: str) -> Evidence:
        """What the labels say of a `sensor`. Raises BreathtalkError if they can't be read or cross-fitted."""
        if sensor not in self._evidence:
            try:
                self._evidence[sensor] = self._gather(sensor)
            except BreathtalkError as error:  # kept, or every figure would read all the labels again
                self._evidence[sensor] = error
        if isinstance(found := self._evidence[sensor], BreathtalkError):
            raise found
        return found

    @cached_property
    def _sample(self) -> Sample | None:
        return read_sample(self._study)

    def _gather(self, sensor: str) -> Evidence:
        study, days = self._study, self._days[self._days.sensor == sensor]
        files, sample = label_files(study, sensor), self._sample
        candidates = sample.people if sample else []
        draw = pd.DataFrame([dict(person) for person in candidates])
        wanted = {(person.site, person.participant) for person in sample.drawn} if sample else set(files)
        minutes = published_minutes(study, wanted).merge(days[SENSOR_DAY], on=SENSOR_DAY)
        evidence = Evidence(sensor, compare(study, minutes, files, sample), draw)
        if evidence.labelled_people < MIN_GROUPS:  # nothing can be corrected, so refitting would be wasted
            return evidence
        held_out = CrossFit(study, sensor, days).held_out(files, self._may_fit)
        if not held_out:
            return evidence
        refitted = pd.concat(held_out, ignore_index=True)
        is_refitted = pd.MultiIndex.from_frame(minutes[PERSON]).isin(
            pd.MultiIndex.from_frame(refitted[PERSON])
        )
        rows = compare(study, pd.concat([minutes[~is_refitted], refitted]), files, sample)
        return Evidence(sensor, rows, draw, cross_fitted_days(study, refitted))
