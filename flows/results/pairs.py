"""A study's estimates of talk in pairs, from its published pair-days."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from breathtalk.catalog.study import Study
from breathtalk.catalog.study.participants import Participant
from breathtalk.catalog.tables.published import Snapshot
from breathtalk.flows.results.groups import VISIT, Groups
from breathtalk.schemas.tables.pairs import PAIR_DAYS
from breathtalk.schemas.tables.participants import covariate_column
from breathtalk.tasks.cohort.pairs import pair_estimates

_SENSOR = "belt"
_OWN_DAY = ["site", "participant", "date"]
_PARTNERS_DAY = ["partner_site", "partner", "partner_date"]


def has_pair_days(study: Study) -> bool:
    """Whether any are published. An earlier release had no such table."""
    published = Snapshot(study.tables)
    return PAIR_DAYS.name in published.names and published.rows(PAIR_DAYS.name) > 0


def estimates_of_pairs(study: Study, days: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Estimate each measure of pairs, from the pair-days on which both people's own days are analysed.

    Args:
        study: One with published tables.
        days: Each person's days, with `sensor` and `analysed`.
        by: What to group by.

    Returns:
        As `pair_estimates`.
    """
    counted = _counted_days(study, days)
    own, partners = (_groups(study, counted[keys], by) for keys in (_OWN_DAY, _PARTNERS_DAY))
    return pair_estimates(counted, own, partners, study.settings.summary.min_cell_size)


def _counted_days(study: Study, days: pd.DataFrame) -> pd.DataFrame:
    """The rows of `pair_days` that count, with their `talk_group`, by today's participants.csv."""
    rows = Snapshot(study.tables).read(PAIR_DAYS.name) if has_pair_days(study) else PAIR_DAYS.from_rows([])
    analysed = set(days.loc[days.analysed & (days.sensor == _SENSOR), _OWN_DAY].itertuples(False, None))
    talk_groups = []
    for row in rows.to_pylist():
        own, partners = (tuple(row[name] for name in keys) for keys in (_OWN_DAY, _PARTNERS_DAY))
        group = study.participants.talk_cluster(*own[:2])
        counts = {own, partners} <= analysed and group == study.participants.talk_cluster(*partners[:2])
        talk_groups.append(group if counts else None)
    with_groups = rows.to_pandas().assign(talk_group=pd.Series(talk_groups, dtype=object))
    return with_groups.dropna(subset="talk_group", ignore_index=True)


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
