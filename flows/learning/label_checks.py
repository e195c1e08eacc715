"""For `evaluate`: the doubts about the labels that a run would have, found with the model that is scored."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

import pandas as pd

from breathtalk.catalog.study import Study
from breathtalk.flows.pipeline import Pipeline
from breathtalk.flows.plan.days import owner
from breathtalk.flows.plan.labels import DayWithLabels, study_labels
from breathtalk.flows.plan.measured_days import MeasuredDay
from breathtalk.flows.stages.cross_fit import Refitter
from breathtalk.schemas.findings.about_labels import CODER_CONTRADICTS
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.model import Calibration, Model
from breathtalk.tasks.cohort.basis import prompt_findings
from breathtalk.tasks.labels.checks import LabelChecks, check_labels, label_findings
from breathtalk.tasks.labels.comparison import DayResults, labelled_rows
from breathtalk.tasks.labels.marks import LabelFile


def label_doubts(
    pipeline: Pipeline,
    refitter: Refitter,
    days: Sequence[DayWithLabels],
    model: Model,
    calibration_of: Callable[[DayWithLabels], Calibration | None],
) -> list[Finding]:
    """Look for shifted and coarse labels, and report coders' agreement and unanswered prompts.

    Args:
        pipeline: Runs the jobs.
        refitter: Of the sensor that is scored.
        days: The labelled days.
        model: The one that is scored.
        calibration_of: Gives the calibration for a day.
    """
    plan, days_of = pipeline.plan, defaultdict(list)
    for each in days:
        days_of[each.day.person].append((each.day, calibration_of(each)))
    files = study_labels(plan, refitter.sensor.name).files
    jobs = {}
    for person, own in days_of.items():
        jobs[person] = partial(_check, plan.for_workers, refitter, model, own, files[owner(person)])
    results, _ = pipeline.compute("Check labels", jobs)  # a day that fails is reported by the scoring
    if not results:
        return []

    checks = {owner(person): own for person, (own, _) in results.items()}
    # Contradictions are told day by day, where the labels are matched.
    found = [finding for finding in label_findings(checks) if finding.code != CODER_CONTRADICTS.code]
    moments = pd.concat([rows for _, rows in results.values()], ignore_index=True)
    return [*found, *prompt_findings(moments, refitter.sensor.name)]


def _check(
    study: Study,
    refitter: Refitter,
    model: Model,
    days: Sequence[tuple[MeasuredDay, Calibration | None]],
    files: list[LabelFile],
) -> tuple[LabelChecks, pd.DataFrame]:
    """One person's counts, and the rows of their moments."""
    results = [DayResults.of(refitter.judge(study, day, model, calibration)) for day, calibration in days]
    moments = [file for file in files if file.has_moments]
    rows = pd.concat(labelled_rows(day, moments, None) for day in results)
    key, zones = days[0][0].key, [day.key.timezone for day, _ in days]
    return check_labels(files, results, zones), rows.assign(site=key.site, participant=key.participant)
