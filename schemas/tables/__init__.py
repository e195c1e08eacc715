"""The published tables. Checks, Parquet metadata and the column dictionary all come from here."""

from breathtalk.schemas.tables.day import DAY_TABLES, DayKey
from breathtalk.schemas.tables.listing import SPLIT_TABLES, TABLES
from breathtalk.schemas.tables.runs import FILES
from breathtalk.schemas.tables.table import Column, SchemaError, Table

__all__ = ["DAY_TABLES", "FILES", "SPLIT_TABLES", "TABLES", "Column", "DayKey", "SchemaError", "Table"]
