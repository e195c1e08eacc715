"""The part of the first page that is for the study's scientists: estimates, patterns and methods."""

from breathtalk.catalog.tables.published import to_records
from breathtalk.flows.pipeline import SENSORS
from breathtalk.flows.plan.labels import has_labels
from breathtalk.flows.results.cautions import doubts_about_estimates
from breathtalk.flows.results.cohort import Cohort
from breathtalk.flows.results.report.main_results import MainResults
from breathtalk.flows.results.report.methods import describes_belt, methods_paragraphs, references_in
from breathtalk.flows.results.report.sources import Sources
from breathtalk.schemas.findings.grouping import finding_lines

_RHYTHM = ["site", "participant", "mean_conversation_minutes", "mean_between_conversations_minutes"]


def cohort_html(sources: Sources) -> str:
    """Draw the cohort's part of the first page."""
    notes: list[str] = []
    cohort = Cohort(sources.study, lambda found: notes.extend(each.message for each in found), may_fit=False)
    results = MainResults(cohort, sources.study.participants, has_labels(sources.study))
    notes += [results.refusal] if results.refusal else []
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
    return sources.render(
        "cohort.html",
        "",
        sensors=sensors,
        pairs=to_records(cohort.pairs()) if cohort.has_pairs else [],
        warnings=finding_lines(doubts_about_estimates(sources.study, cohort.days, sources.plan.ledger)),
        smallest=cohort.settings.min_cell_size,
        results=results.of_sensor,
        correction_notes=list(dict.fromkeys(notes)),
        methods=methods,
        references=references_in(methods),
        models=models,
    )
