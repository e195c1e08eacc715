"""How a table and its columns are declared, and how data is checked against them."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from breathtalk.schemas.version import FORMAT_VERSION

VERSION_KEY = b"breathtalk.format_version"
DICTIONARY_KEY = b"breathtalk.dictionary"

ColumnType = Literal["text", "date", "instant", "number", "integer", "boolean"]
ARROW_TYPES = {
    "text": pa.string(),
    "date": pa.date32(),
    "instant": pa.timestamp("us", tz="UTC"),
    "number": pa.float64(),
    "integer": pa.int64(),
    "boolean": pa.bool_(),
}
# Arrow would cast almost anything, turning participant 007 into "7" or a probability into True.
_ACCEPTED = {
    "text": (pa.types.is_string, pa.types.is_large_string),
    "date": (pa.types.is_date,),
    "instant": (lambda given: pa.types.is_timestamp(given) and given.tz is not None,),
    "number": (pa.types.is_floating, pa.types.is_integer),
    "integer": (pa.types.is_floating, pa.types.is_integer),
    "boolean": (pa.types.is_boolean,),
}


class SchemaError(ValueError):
    """Data doesn't fit its table: a fault in breathtalk, not in the study."""


@dataclass(frozen=True)
class Column:
    """One column of a table: its type, its meaning, and the values that it may have."""

    name: str
    type: ColumnType
    meaning: str
    unit: str = ""
    nullable: bool = False
    minimum: float | None = None
    maximum: float | None = None
    categories: tuple[str, ...] = ()

    def conform(self, values: Any) -> pa.Array:
        """Check values and give them this type. NaN is null. Instants are zoned, or seconds since 1970."""
        array = self._cast(pa.array(values, from_pandas=True))
        if array.null_count and not self.nullable:
            raise SchemaError(f"{array.null_count} values are null")
        if self.type in ("number", "integer"):
            self._check_bounds(array)
        if self.categories and (unknown := set(array.unique().drop_null().to_pylist()) - {*self.categories}):
            raise SchemaError(f"{min(unknown)!r} is not one of {', '.join(self.categories)}")
        return array

    def _cast(self, array: pa.Array) -> pa.Array:
        target = ARROW_TYPES[self.type]
        if array.null_count == len(array):
            return pa.nulls(len(array), target)
        if pa.types.is_dictionary(array.type):
            array = array.cast(array.type.value_type)
        if self.type == "instant" and array.type in (pa.float64(), pa.int64()):
            microseconds = pc.round(pc.multiply(array.cast(pa.float64()), 1e6))
            return microseconds.cast(pa.int64()).cast(target)
        if not any(accepts(array.type) for accepts in _ACCEPTED[self.type]):
            raise SchemaError(f"expected {self.type}, got {array.type}")
        return array.cast(target, safe=self.type != "instant")  # nanoseconds may be dropped

    def _check_bounds(self, array: pa.Array) -> None:
        values = array.drop_null().to_numpy(zero_copy_only=False)
        lowest = -np.inf if self.minimum is None else self.minimum
        highest = np.inf if self.maximum is None else self.maximum
        outside = values[~np.isfinite(values) | (values < lowest) | (values > highest)]
        if len(outside):
            raise SchemaError(f"{outside[0]} is not a finite number from {lowest} to {highest}")


@dataclass(frozen=True)
class Table:
    """A table's declaration, from which its checks, its metadata and its page of the manual come."""

    name: str
    row: str  # what one row is
    columns: tuple[Column, ...]

    @cached_property
    def arrow_schema(self) -> pa.Schema:
        """Its columns as Arrow has them, with the format version and this declaration as metadata."""
        fields = [pa.field(column.name, ARROW_TYPES[column.type], column.nullable) for column in self.columns]
        metadata = {VERSION_KEY: str(FORMAT_VERSION), DICTIONARY_KEY: json.dumps(asdict(self))}
        return pa.schema(fields, metadata)

    @property
    def shape(self) -> list[object]:
        """All that its rows depend on, as JSON values. Rewording a description leaves this as it is."""
        return [self.name, *(asdict(column) | {"meaning": ""} for column in self.columns)]

    @classmethod
    def of(cls, schema: pa.Schema) -> "Table":
        """The declaration that a stored file carries."""
        fields = json.loads(schema.metadata[DICTIONARY_KEY])
        columns = (Column(**c | {"categories": tuple(c["categories"])}) for c in fields.pop("columns"))
        return cls(**fields, columns=tuple(columns))

    def with_columns(self, added: Sequence[Column], after: str) -> "Table":
        """The table with more columns after one of its own. They replace any of the same names."""
        names = {column.name for column in added}
        own = [column for column in self.columns if column.name not in names]
        place = [column.name for column in own].index(after) + 1
        return replace(self, columns=(*own[:place], *added, *own[place:]))

    def conform(self, data: pd.DataFrame | Mapping[str, Any]) -> pa.Table:
        """Check the data and give it this table's types and order, or raise SchemaError.

        A single value stands for the same value in every row; single values alone make one row.
        """
        given = dict(data.items())
        self._check_names(set(given))
        lengths = {len(values) for values in given.values() if pd.api.types.is_list_like(values)} or {1}
        if len(lengths) > 1:
            raise SchemaError(f"table {self.name}: columns differ in length: {sorted(lengths)}")
        rows = lengths.pop()
        arrays = [self._conform_column(column, given[column.name], rows) for column in self.columns]
        return pa.Table.from_arrays(arrays, schema=self.arrow_schema)

    def from_rows(self, rows: Sequence[Mapping[str, Any]]) -> pa.Table:
        """Check rows that have a value for every column, and make them a table, or raise SchemaError."""
        return self.conform({column.name: [row[column.name] for row in rows] for column in self.columns})

    def _check_names(self, given: set[str]) -> None:
        declared = set(self.arrow_schema.names)
        for problem, names in (("missing", declared - given), ("undeclared", given - declared)):
            if names:
                raise SchemaError(f"table {self.name}: {problem} columns {', '.join(sorted(names))}")

    def _conform_column(self, column: Column, values: Any, rows: int) -> pa.Array:
        try:
            if pd.api.types.is_list_like(values):
                return column.conform(values)
            return pa.repeat(column.conform([values])[0], rows)
        except (SchemaError, pa.ArrowException) as error:
            raise SchemaError(f"table {self.name}, column {column.name}: {error}") from error
