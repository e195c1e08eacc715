"""The part of the first page that is for the study's scientists: estimates, patterns and methods."""

from typing import Any

from breathtalk.catalog.tables.published import to_records
from breathtalk.flows.pipeline import SENSORS
from breathtalk.flows.plan.labels import has_labels
from breathtalk.flows.results.cautions import doubts_about_estimates
from breathtalk.flows.results.cohort import Cohort
from breathtalk.flows.results.pairs import estimates_of_pairs
from breathtalk.flows.results.report.main_results import MainResults
from breathtalk.flows.results.report.methods import describes_belt, methods_paragraphs, references_in
from breathtalk.flows.results.report.sources import Sources
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.findings.grouping import finding_lines

_RHYTHM = ["site", "participant", "mean_conversation_minutes", "mean_between_conversations_minutes"]


def cohort_html(sources: Sources) -> str:
    """Draw the cohort's part of the first page."""
    notices: list[Finding] = []
    cohort = Cohort(sources.study, notices.extend, may_fit=False)
    results = MainResults(cohort, sources.study.participants, has_labels(sources.study))
    reliability = cohort.reliability()[["sensor", "measure", "icc", "days_needed"]]
    # Individuals are never suppressed, so the scatter gets none where small cells are.
    people = cohort.participants[:0] if cohort.settings.min_cell_size else cohort.participants
    tables = {
        "estimates": results.uncorrected.merge(reliability, how="left", on=["sensor", "measure"]),
        "hours": cohort.time_of_day(),
        "lengths": cohort.conversation_lengths(),
        "flow": cohort.flow(),
        "rhythms": people.loc[people.analysed, ["sensor", *_RHYTHM]],
    }
    used = [sensor.name for sensor in SENSORS if sensor.name in set(tables["flow"].sensor)]
    sensors = {
        sensor: {name: to_records(rows[rows.sensor == sensor]) for name, rows in tables.items()}
        for sensor in used
    }
    models = [("belt", sources.model)] if describes_belt(sources) else []
    models += [("accelerometer", model) for model in sources.accelerometer_models.values()]
    methods = methods_paragraphs(sources, cohort, results.corrected_sensors)
    pairs, pair_doubts = _pairs(sources, cohort)
    return sources.render(
        "cohort.html",
        "",
        sensors=sensors,
        pairs=pairs,
        pair_warnings=finding_lines(pair_doubts),
        warnings=finding_lines(doubts_about_estimates(sources.study, cohort.days, sources.plan.ledger)),
        smallest=cohort.settings.min_cell_size,
        results=results.of_sensor,
        correction_notes=_notes(notices, results.refusals),
        methods=methods,
        references=references_in(methods),
        models=models,
    )


def _notes(notices: list[Finding], refusals: list[str]) -> list[str]:
    """What `summary --corrected` says. Doubts about rows or people can be many, and are gathered."""
    general = [notice.text for notice in notices if not notice.subject]
    particular = finding_lines(notice for notice in notices if notice.subject)
    return list(dict.fromkeys([*general, *refusals, *particular]))


def _pairs(sources: Sources, cohort: Cohort) -> tuple[list[dict[str, Any]], list[Finding]]:
    """The estimates of pairs, and the doubts about them. A study without pairs has neither."""
    if not cohort.has_pairs:
        return [], []
    rows, doubts = estimates_of_pairs(sources.study, cohort.days, [])
    return to_records(rows), doubts
