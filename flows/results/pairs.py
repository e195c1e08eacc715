"""A study's estimates of talk in pairs, from its published pair-days."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from breathtalk.catalog.study import Study
from breathtalk.catalog.study.participants import TALK_GROUP, Participant
from breathtalk.catalog.tables.published import Snapshot
from breathtalk.flows.results.groups import VISIT, Groups
from breathtalk.schemas.findings.about_summaries import PAIRS_LACKING, PAIRS_UNSURE, TABLES_OUTDATED
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.tables.pairs import PAIR_DAYS
from breathtalk.schemas.tables.participants import covariate_column
from breathtalk.schemas.text import first_few
from breathtalk.tasks.cohort.pairs import pair_estimates, rests_on_unsure_talk

_SENSOR = "belt"
_OWN_DAY = ["site", "participant", "date"]
_PARTNERS_DAY = ["partner_site", "partner", "partner_date"]
# No part of such a day may count. One that is only too short to be valid still has sound data.
_REJECTED_FATES = ("outside_window", "excluded", "implausible")
_PEOPLE_NAMED = 3


def has_pair_days(study: Study) -> bool:
    """Whether any are published. An earlier release had no such table."""
    published = Snapshot(study.tables)
    return PAIR_DAYS.name in published.names and published.rows(PAIR_DAYS.name) > 0


def estimates_of_pairs(
    study: Study, days: pd.DataFrame, by: Sequence[str]
) -> tuple[pd.DataFrame, list[Finding]]:
    """Estimate each measure of pairs, from the pair-days on which both people's own days are analysed.

    Args:
        study: One with published tables.
        days: Each person's days, with `sensor`, `fate` and `analysed`.
        by: What to group by.

    Returns:
        The rows of `pair_estimates`, and the doubts about them.
    """
    days = days[days.sensor == _SENSOR]
    counted = _counted_days(study, days)
    own, partners = (_groups(study, counted[keys], by) for keys in (_OWN_DAY, _PARTNERS_DAY))
    rows = pair_estimates(counted, own, partners, study.settings.summary.min_cell_size)
    doubts = [*_outdated(study), *_unpaired(study, days[days.analysed], counted)]
    return rows, doubts + ([PAIRS_UNSURE.found()] if rests_on_unsure_talk(rows) else [])


def _counted_days(study: Study, days: pd.DataFrame) -> pd.DataFrame:
    """The rows of `pair_days` that count, with their `talk_group`, by today's participants.csv."""
    rows = Snapshot(study.tables).read(PAIR_DAYS.name) if has_pair_days(study) else PAIR_DAYS.from_rows([])
    analysed = _keys(days[days.analysed], _OWN_DAY)
    rejected = _keys(days[days.fate.isin(_REJECTED_FATES)], _OWN_DAY)
    talk_groups = []
    for row in rows.to_pylist():
        own, partners = (tuple(row[name] for name in keys) for keys in (_OWN_DAY, _PARTNERS_DAY))
        group = study.participants.talk_cluster(*own[:2])
        counts = (
            {own, partners} <= analysed
            and (*partners[:2], row["partner_other_date"]) not in rejected
            and group == study.participants.talk_cluster(*partners[:2])
        )
        talk_groups.append(group if counts else None)
    with_groups = rows.to_pandas().assign(talk_group=pd.Series(talk_groups, dtype=object))
    return with_groups.dropna(subset="talk_group", ignore_index=True)


def _keys(rows: pd.DataFrame, columns: list[str]) -> set[tuple[Any, ...]]:
    return set(rows[columns].itertuples(False, None))


def _outdated(study: Study) -> Iterator[Finding]:
    """Estimates follow today's participants.csv, but only a run judges a new pair's days."""
    people = Snapshot(study.tables).read("participants").to_pylist()
    cluster_now = study.participants.talk_cluster
    if any(row.get("talk_cluster") != cluster_now(row["site"], row["participant"]) for row in people):
        yield TABLES_OUTDATED.found(
            "The pairs were not judged with today's talk groups, so some may be missing."
        )


def _unpaired(study: Study, analysed: pd.DataFrame, counted: pd.DataFrame) -> Iterator[Finding]:
    """The analysed people who have a talk group, but no pair-day that counts."""
    paired = _keys(counted, _OWN_DAY[:2]) | _keys(counted, _PARTNERS_DAY[:2])
    names = []
    for site, participant in sorted(_keys(analysed, _OWN_DAY[:2]) - paired):
        listed = study.participants.find(site, participant)
        if listed and listed.covariates.get(TALK_GROUP) is not None:
            names.append(f"{site}/{participant}")
    if names:
        who = "some people" if study.settings.summary.min_cell_size else first_few(names, _PEOPLE_NAMED)
        yield PAIRS_LACKING.found(f"No day with a partner counts for {who}, though they have a talk group.")


def _groups(study: Study, days: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """The groups that people are in on these days, which are given by site, id and date."""
    covariates = study.participants.covariates
    rows = []
    for site, name, date in days.itertuples(index=False):
        listed = (study.participants.find(site, name) or Participant(name)).row_on(date)
        row: dict[str, Any] = {"sensor": _SENSOR, "site": site, "group": listed.group, VISIT: listed.visit}
        rows.append(row | {covariate_column(each): listed.covariates.get(each) for each in covariates})
    columns = dict.fromkeys(["sensor", "site", "group", VISIT, *map(covariate_column, covariates)])
    return Groups(study).frame(pd.DataFrame(rows, columns=list(columns), dtype=object), ["sensor", *by])
