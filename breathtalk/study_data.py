"""A study's results in Python. Nothing here changes them."""

import datetime
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import pyarrow.compute as pc

from breathtalk.catalog import study as studies
from breathtalk.catalog.study.withdrawals import require_withdrawals_finished
from breathtalk.catalog.tables import sql
from breathtalk.catalog.tables.published import Snapshot, to_frame
from breathtalk.flows.results.copies import open_results
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.findings.python_warnings import StudyWarning, warn_of
from breathtalk.schemas.text import plain_id

if TYPE_CHECKING:
    import xarray as xr

    from breathtalk.flows.results.cohort import Cohort


def _whole(name: str) -> property:
    return property(lambda study: study.table(name), doc=f"The `{name}` table, read afresh.")


class StudyData:
    """A study's published results, as `open_study` gives them.

    Each table is an attribute, such as `daily`, which reads it afresh into a pandas frame.
    `settings` holds study.toml with its defaults.
    """

    participants = _whole("participants")
    visits = _whole("visits")
    events = _whole("events")
    daily = _whole("daily")
    days = _whole("days")
    hours = _whole("hours")
    windows = _whole("windows")
    episodes = _whole("episodes")
    minutes = _whole("minutes")
    breaths = _whole("breaths")
    sleeps = _whole("sleeps")
    wear = _whole("wear")
    activities = _whole("activities")
    daily_activities = _whole("daily_activities")
    files = _whole("files")
    findings = _whole("findings")
    runs = _whole("runs")
    provenance = _whole("provenance")

    def __init__(self, study: studies.Study) -> None:
        self._study = study
        self.settings = study.settings

    def __repr__(self) -> str:
        return f"<breathtalk study {self.settings.name!r} in {self._study.home}>"

    def table(
        self,
        name: str,
        *,
        participant: str | None = None,
        date: datetime.date | str | None = None,
        site: str | None = None,
    ) -> pd.DataFrame:
        """Read a table, or only some of its rows. The other rows are never held in memory.

        Parameters
        ----------
        name
            The table, such as "breaths".
        participant, date, site
            Keep only the rows with these values. An id is text, and a date is like "2025-03-04".

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> breaths = study.table("breaths", participant="007", date="2025-03-04")
        >>> set(breaths.participant)
        {'007'}
        """
        wanted = {"participant": _id(participant), "date": date and _date(date), "site": site}
        require_withdrawals_finished(self._study.tables)
        dataset = Snapshot(self._study.tables).dataset(name)
        chosen = pc.scalar(True)
        for column, value in wanted.items():
            if value is None:
                continue
            if column not in dataset.schema.names:
                raise SettingsError(f"The table {name} has no {column}. Leave it out.")
            chosen &= pc.field(column) == value
        return to_frame(dataset.to_table(filter=chosen))

    def query(self, select: str) -> pd.DataFrame:
        """Run SQL over the tables, as `breathtalk query` does.

        Parameters
        ----------
        select
            A query in DuckDB's SQL. It can only read, and only the study's tables.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> study.query("SELECT participant, count(*) AS days FROM daily GROUP BY ALL ORDER BY ALL")
          participant  days
        0         007     1
        1         008     1
        """
        with sql.query(self._study.tables, select) as result:
            return to_frame(result.to_arrow_table())

    def signals(self, participant: str, date: datetime.date | str, site: str | None = None) -> "xr.Dataset":
        """Read a participant-day's stored signals, with all of its files merged.

        Parameters
        ----------
        participant, date
            Whose day, and which. An id is text, and a date is like "2025-03-04".
        site
            Needed only if several sites use the id.

        Returns
        -------
        xarray.Dataset
            Each channel at 25 Hz, the way up that it was recorded. `time` is UTC, and gaps are NaN.

        Examples
        --------
        >>> study.signals("007", "2025-03-04").respiration.dims
        ('time',)
        """
        from breathtalk.flows.results.day_signals import day_dataset

        require_withdrawals_finished(self._study.tables)
        return day_dataset(self._study, _id(participant) or "", _date(date), site)

    @cached_property
    def cohort(self) -> "Cohort":
        """What `breathtalk summary` shows, as frames: `study.cohort.estimates(by=["site"])`, for example.

        Its first use raises a Python warning for each kind of finding that `summary` would print.
        """
        from breathtalk.flows.results.cohort import Cohort

        cohort = Cohort(self._study)
        warn_of(cohort.findings(), naming=not cohort.settings.min_cell_size, category=StudyWarning)
        return cohort


def open_study(path: str | PathLike[str]) -> StudyData:
    """Open a study, to read what its last run published.

    Parameters
    ----------
    path
        The folder that holds study.toml, or one that its tables were copied to.

    Returns
    -------
    StudyData

    Raises
    ------
    BreathtalkError
        If the folder holds no study, or its settings can't be used.

    Examples
    --------
    >>> study = open_study("my-study")
    >>> study.daily.participant.tolist()
    ['007', '008']
    """
    return StudyData(open_results(Path(path).expanduser()))


def _id(participant: str | None) -> str | None:
    if not isinstance(participant, str | None):
        raise SettingsError(f"The participant {participant!r} is not text. Write it in quotes, like '007'.")
    return participant and plain_id(participant)


def _date(given: datetime.date | str) -> datetime.date:
    try:
        return datetime.datetime.fromisoformat(str(given)).date()
    except ValueError:
        raise SettingsError(f"{given!r} is not a date. Write it like '2025-03-04'.") from None
