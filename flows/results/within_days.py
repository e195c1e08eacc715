"""What the cohort's profiles need from within each day: its hours, and its conversations.

A large study has millions of each, so they come in batches.
"""

from collections.abc import Iterator

import pandas as pd

from breathtalk.catalog.storage import Folder
from breathtalk.catalog.study.withdrawals import require_withdrawals_finished
from breathtalk.catalog.tables.published import Snapshot
from breathtalk.tasks.cohort.columns import SENSOR_DAY

_AMOUNTS = ("usable", "conversation", "speaking")
_KEYS = "COLUMNS('^(site|participant|date|sensor)$')"
# By quarter hours first: every zone's offset is a multiple of one, and converting each minute is slow.
_HOURS_FROM_MINUTES = f"""
    WITH quarters AS (
        SELECT {_KEYS}, epoch_ms(start_time) // 900000 AS quarter, sum(usable_s) AS usable_s,
            sum(conversation_s) AS conversation_s, sum(speaking_s) AS speaking_s
        FROM minutes GROUP BY ALL
    )
    SELECT {_KEYS}, hour(timezone(timezone, to_timestamp(quarter * 900))) AS hour, sum(usable_s) AS usable_s,
        sum(conversation_s) AS conversation_s, sum(speaking_s) AS speaking_s
    FROM quarters JOIN (SELECT DISTINCT site, participant, date, timezone FROM daily)
        USING (site, participant, date)
    GROUP BY ALL ORDER BY ALL
"""


def seconds_by_hour(tables: Folder) -> Iterator[pd.DataFrame]:
    """A row for each sensor's day and local `hour`, with `usable_s`, `conversation_s` and `speaking_s`."""
    require_withdrawals_finished(tables)
    published = Snapshot(tables)
    if "hours" not in published.names or not published.rows("hours"):  # earlier releases have only `minutes`
        from breathtalk.catalog.tables.sql import query  # the nightly report is spared DuckDB's memory

        with query(tables, _HOURS_FROM_MINUTES) as result:
            yield result.to_arrow_table().to_pandas()
        return
    columns = [*SENSOR_DAY, "hour", *(f"{amount}_minutes" for amount in _AMOUNTS)]
    for batch in published.batches("hours", columns):
        hours = batch.to_pandas()
        for amount in _AMOUNTS:
            # Rounded, or an hour with just enough usable time could fall short of it by the last digit.
            hours[f"{amount}_s"] = (60 * hours.pop(f"{amount}_minutes")).round(9)
        yield hours


def conversation_durations(tables: Folder) -> Iterator[pd.DataFrame]:
    """A row for each conversation, with its sensor's day and `duration_s`."""
    require_withdrawals_finished(tables)
    for batch in Snapshot(tables).batches("episodes", [*SENSOR_DAY, "duration_s"]):
        yield batch.to_pandas()
