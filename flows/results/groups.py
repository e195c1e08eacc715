"""What people can be grouped by: their site, group or visit, or a covariate, which may need bins."""

import math
from collections.abc import Sequence
from datetime import date
from typing import Any

import pandas as pd

from breathtalk.catalog.study import Study
from breathtalk.catalog.study.participants import TALK_GROUP
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.tables.participants import covariate_column
from breathtalk.schemas.text import did_you_mean
from breathtalk.schemas.text.tables import column_key
from breathtalk.tasks.cohort import covariates
from breathtalk.tasks.cohort.table_one import Characteristic

VISIT = "visit"
_BY_VALUE = "each"


class Groups:
    """Turns what a user writes, such as `Sex` or `age:40:65`, into each person's group.

    Bins are cut among everybody in participants.csv, so they don't depend on who is analysed.
    """

    def __init__(self, study: Study) -> None:
        self._listed = study.participants
        self._covariates = {covariate_column(name): name for name in study.participants.covariates}

    def column(self, given: str) -> str:
        """The column of `participants` that a `given` name means."""
        known = ["site", "sensor", "group", *self._covariates]
        known += [VISIT] if self._listed.visit_names else []
        key = column_key(given.partition(":")[0])
        for name in (key, covariate_column(key)):
            if name in known:
                return name
        remedy = did_you_mean(key, known, "Add it as a column of participants.csv.")
        raise SettingsError(f"There is no {given!r} to group by, only {', '.join(known)}. {remedy}")

    def is_visit(self, given: str) -> bool:
        """Whether a `given` name means the study's visits, and not a covariate of that name."""
        return bool(self._listed.visit_names) and self.column(given) == VISIT

    def differs_by_visit(self, given: str) -> bool:
        """Whether a person's visits can be in different groups of a `given` name."""
        column = self.column(given)
        return self.is_visit(given) or self._listed.changes_between_visits(
            self._covariates.get(column, column)
        )

    def of(self, people: pd.DataFrame, given: str) -> pd.Series:
        """Each person's group, by the `given` name. `people` has the columns of `participants`."""
        column = self.column(given)
        if self.is_visit(given):
            if VISIT not in people:
                raise SettingsError("A person has several visits, so people can't be split by `visit` here.")
            return people[VISIT].astype(pd.CategoricalDtype(self._listed.visit_names, ordered=True))
        cuts = self._cuts(column, given.partition(":")[2].strip())
        values = covariates.binned(people[column], cuts, self._unit(column)) if cuts else people[column]
        return values.rename(column)

    def frame(self, people: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
        """As `of`, with a column for each name in `by`."""
        return pd.DataFrame({self.column(given): self.of(people, given) for given in by})

    def characteristic(self, people: pd.DataFrame, column: str) -> Characteristic:
        """One of the `described` columns of these `people`, as Table 1 shows it."""
        has_mean = self._is_continuous(column) and not isinstance(self._values(column)[0], date)
        values = people[column] if has_mean else self.of(people, column)
        return Characteristic(column, self._unit(column), values, has_mean)

    def listing(self, people: Sequence[tuple[str, str]]) -> pd.DataFrame:
        """The columns to group by, for `people` given by site and id, without a `participants` table."""
        rows = []
        for site, participant in people:
            row: dict[str, Any] = dict.fromkeys(["group", *self._covariates]) | {"site": site}
            if listed := self._listed.find(site, participant):
                row["group"] = listed.group
                row |= {column: listed.covariates[name] for column, name in self._covariates.items()}
            rows.append(row)
        return pd.DataFrame(rows, columns=["site", "group", *self._covariates], dtype=object)

    def described(self) -> list[str]:
        """The columns that describe people: not identifiers, remarks, or who talks with whom."""
        private = {TALK_GROUP, *self._listed.identifiers}
        columns = ["group", *(column for column, name in self._covariates.items() if name not in private)]
        return ["site", *filter(self._describes_people, columns)]

    def _describes_people(self, column: str) -> bool:
        values = self._values(column)
        return bool(values) and (covariates.is_continuous(values) or not covariates.is_free_text(values))

    def _is_continuous(self, column: str) -> bool:
        return covariates.is_continuous(self._values(column))

    def _unit(self, column: str) -> str:
        return self._listed.units.get(self._covariates.get(column, ""), "")

    def _values(self, column: str) -> list[Any]:
        """All that participants.csv gives."""
        return self._listed.values(self._covariates.get(column, column))

    def _cuts(self, column: str, written: str) -> list[Any]:
        """Where the column's bins begin, given what follows its name. Without bins there are none."""
        if written.lower() == _BY_VALUE:
            return []
        if not written:
            return covariates.tertiles(self._values(column)) if self._is_continuous(column) else []
        kind = self._listed.covariates.get(self._covariates.get(column, ""))
        if kind not in (int, float, date):
            raise SettingsError(f"{column} holds no numbers or dates to cut at {written}. Give it alone.")
        parse, example = (date.fromisoformat, "2025-01-01") if kind is date else (_finite_number, "40:65")
        try:
            return sorted({parse(cut) for cut in written.split(":")})
        except ValueError:
            raise SettingsError(
                f"{column} can't be cut at {written!r}. Write {column}:{example}, or {column}:each."
            ) from None


def _finite_number(text: str) -> Any:
    if not math.isfinite(number := float(text)):
        raise ValueError(f"{text} is not finite")
    return number
