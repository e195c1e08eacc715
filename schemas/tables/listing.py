"""The list of all published tables."""

from breathtalk.schemas.tables.day import DAY_TABLES, THROAT_TABLES
from breathtalk.schemas.tables.events import EVENTS
from breathtalk.schemas.tables.findings import FINDINGS
from breathtalk.schemas.tables.labels import LABEL_TABLES
from breathtalk.schemas.tables.pairs import PAIR_TABLES
from breathtalk.schemas.tables.participants import DAYS, PARTICIPANTS, VISITS
from breathtalk.schemas.tables.runs import FILES, PROVENANCE, RUNS
from breathtalk.schemas.tables.table import Table

_BY_DAY = (*DAY_TABLES, *THROAT_TABLES)
TABLES: dict[str, Table] = {
    table.name: table
    for table in (
        *_BY_DAY,
        *PAIR_TABLES,
        PARTICIPANTS,
        VISITS,
        DAYS,
        EVENTS,
        *LABEL_TABLES,
        FILES,
        FINDINGS,
        RUNS,
        PROVENANCE,
    )
}

# These have hundreds of rows a day, too many to rewrite every night, so each is a folder of parts.
SPLIT_TABLES = tuple(table for table in _BY_DAY if table.name in ("minutes", "breaths", "activities"))
