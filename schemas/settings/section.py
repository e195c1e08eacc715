"""The base of every table in `study.toml`."""

import difflib
from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _suggest_spelling(cls, given: Any) -> Any:
        for name in given if isinstance(given, dict) else ():
            if name not in cls.model_fields:
                close = difflib.get_close_matches(name, cls.model_fields, n=1)
                remedy = f"Did you mean {close[0]!r}?" if close else f"Use {', '.join(cls.model_fields)}."
                raise ValueError(f"there is no setting {name!r}. {remedy}")
        return given
