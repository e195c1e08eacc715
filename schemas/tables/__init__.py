"""The published tables. Checks, Parquet metadata and the column dictionary all come from here."""

from breathtalk.schemas.tables.day import DAY_TABLES, DayKey
from breathtalk.schemas.tables.files import FILES
from breathtalk.schemas.tables.table import Column, SchemaError, Table

TABLES: dict[str, Table] = {table.name: table for table in (*DAY_TABLES, FILES)}

__all__ = ["DAY_TABLES", "TABLES", "Column", "DayKey", "SchemaError", "Table"]
