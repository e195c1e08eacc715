"""A model's errors by site, group and covariate. One that differs between groups can pass for a finding."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from breathtalk.catalog.study import Study
from breathtalk.flows.results.groups import Groups
from breathtalk.tasks.cohort.covariates import MISSING, level_name
from breathtalk.tasks.evaluation import DayTally, Estimate, share_errors


@dataclass(frozen=True)
class GroupScore:
    """The errors on one question, for the people with one level of one column."""

    question: str
    by: str
    level: str
    participants: int
    scored_minutes: float
    figures: dict[str, Estimate]


def break_down(study: Study, days: list[DayTally], questions: Sequence[str]) -> Iterator[GroupScore]:
    """By site, and by each other column in which the scored people differ."""
    groups = Groups(study)
    for question in questions:
        scored = [day for day in days if day.questions[question].scored_minutes]
        people = groups.listing([day.participant.partition("/")[::2] for day in scored])
        for column in groups.described():
            levels = groups.of(people, column)
            if column != "site" and levels.nunique() < 2:
                continue
            for level, members in people.groupby(levels, dropna=False):
                own = [scored[place] for place in members.index]
                yield GroupScore(
                    question,
                    column,
                    MISSING if levels[members.index].isna().all() else level_name(level),
                    len({day.participant for day in own}),
                    sum(day.questions[question].scored_minutes for day in own),
                    share_errors(own, question),
                )
