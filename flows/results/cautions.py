"""What a reader of a cohort's estimates must know. It holds no count, nor an id if cells are hidden."""

from collections.abc import Iterator

import pandas as pd

from breathtalk.catalog.store import Ledger
from breathtalk.catalog.study import Study
from breathtalk.catalog.study.participants import TALK_GROUP
from breathtalk.catalog.tables.published import Snapshot
from breathtalk.flows.plan.days import day_key, day_name
from breathtalk.flows.plan.diary import Diary, left_out_input, windows_input
from breathtalk.flows.plan.roster import Roster
from breathtalk.flows.results.copies import CopiedTables
from breathtalk.flows.stages.classify import CLASSIFY
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.findings.kinds import kinds
from breathtalk.schemas.text import first_few
from breathtalk.tasks.cohort.columns import PERSON
from breathtalk.tasks.day_tables.doubts import calibration_warnings
from breathtalk.tasks.intervals import MIN_GROUPS

_MOST_WAKING_HOURS = 20


def cautions(study: Study, roster: Roster, days: pd.DataFrame) -> list[str]:
    """`days` are the roster's."""
    analysed = days[days.analysed]
    found = [*_mixtures(analysed), *_uneven_calibration(analysed), *_mismatches(study, roster, days)]
    found += calibration_warnings(Snapshot(study.tables).read("daily"))
    found += _shown([*study.participants.findings, *study.participants.near_twins()], roster)
    found += [*_dependence(study, analysed), *_nights(analysed)]
    if isinstance(study, CopiedTables):
        return [*found, "These are copied tables, which don't say how many people withdrew."]
    return [*found, *_of_diary(study, roster, days)]


def adapted_sites(days: pd.DataFrame) -> dict[str, bool]:
    """For each site with a belt's days, whether the model was calibrated to it."""
    ids = days[days.sensor == "belt"].groupby("site").calibration_id.first().fillna("")
    return {str(site): found.startswith("adapted") for site, found in ids.items()}


def _shown(findings: list[Finding], roster: Roster) -> list[str]:
    """Where small cells are hidden, so are ids."""
    if roster.settings.min_cell_size:
        return list(dict.fromkeys(kinds()[finding.code].title for finding in findings))
    return [str(finding) for finding in findings]


def _mixtures(days: pd.DataFrame) -> Iterator[str]:
    if days.empty:
        yield "Nobody has enough valid days. See daily.min_usable_hours and summary.min_valid_days."
    if days.sensor.nunique() > 1:
        yield "Days come from different sensors. Each has its own estimates; don't pool them."
    for sensor, own in days.groupby("sensor"):
        if len(models := sorted(set(own.model_id))) > 1:
            yield (
                f"The {sensor} days come from different models ({', '.join(models)}), so differences "
                "may be the models'. Finish `breathtalk run`."
            )
        for site, found in own.groupby("site").calibration_id:
            # An accelerometer's calibrations are each person's own.
            if sensor == "belt" and found.nunique(dropna=False) > 1:
                yield f"The {sensor} days of {site} have different calibrations. Finish `breathtalk run`."


def _uneven_calibration(days: pd.DataFrame) -> Iterator[str]:
    sites = adapted_sites(days)
    adapted, others = ([site for site in sites if sites[site] == wanted] for wanted in (True, False))
    if adapted and others:
        yield (
            f"The belt's model is calibrated for {', '.join(adapted)}, but not for {', '.join(others)}. "
            "A difference between these sites may be the calibration's."
        )


def _dependence(study: Study, days: pd.DataFrame) -> Iterator[str]:
    people = days[PERSON].drop_duplicates().itertuples(index=False)
    groups = [group for person in people if (group := study.participants.talk_group(*person))]
    # Without the column, a few groups may well be a small study's arms.
    is_known = TALK_GROUP in study.participants.covariates or len(set(groups)) >= MIN_GROUPS
    if is_known and len(set(groups)) < len(groups):
        yield "Some people talk with each other, so intervals may be too narrow: they assume independence."


def _nights(days: pd.DataFrame) -> Iterator[str]:
    if (days.usable_minutes > 60 * _MOST_WAKING_HOURS).any():
        yield (
            f"Some days have over {_MOST_WAKING_HOURS} usable hours, so sleep lowers their rates. Give their "
            "nights in diary.csv, or set daily.waking_hours."
        )


def _mismatches(study: Study, roster: Roster, days: pd.DataFrame) -> Iterator[str]:
    def examples(names: list[str]) -> str:
        return "" if roster.settings.min_cell_size else f" ({first_few(names, 5)})"

    listed, folders = study.participants, roster.with_data(days)
    unlisted = [f"{site}/{name}" for site, name in folders if listed and not listed.find(site, name)]
    if unlisted:
        yield (
            f"Some people with files are not in participants.csv{examples(unlisted)}. "
            "They count, with no covariates and no study window."
        )
    yield from _shown(listed.near_misses(folders), roster)
    recorded = {*days[[*PERSON, "date"]].itertuples(index=False, name=None)}
    recorded |= {(None, *day[1:]) for day in recorded}
    unused = [day for day in roster.excluded if (day.site, day.participant, day.date) not in recorded]
    if lines := [f"line {day.line}" for day in unused]:
        yield f"Some excluded days match no recorded day{examples(lines)}. Check ids and dates."


def _of_diary(study: Study, roster: Roster, days: pd.DataFrame) -> Iterator[str]:
    diary = Diary(study)
    yield from _shown(diary.findings(roster.with_data(days)), roster)
    records = Ledger(study.store)[CLASSIFY.name]
    for day in days[[*PERSON, "date"]].itertuples(index=False):
        if day.site in study.settings.sites and (record := records.get(day_name(*day))):
            parts = diary.parts(day_key(study, *day))
            inputs = left_out_input(parts) | windows_input(parts)
            if any(record.inputs.get(name, "") != value for name, value in inputs.items()):
                yield (
                    "The diary, excluded stretches, waking hours or windows changed after the last run, and "
                    "these figures don't show it. Do `breathtalk run`."
                )
                return
