"""The base of every table in `study.toml`, and the kinds of value that several of them take."""

from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import AfterValidator, BaseModel, ConfigDict, model_validator

from breathtalk.schemas.text import did_you_mean
from breathtalk.schemas.text.zones import known_zone


class Section(BaseModel):
    """One table of study.toml. It can't be changed, and refuses a setting that it doesn't know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _mend_spelling(cls, given: Any) -> Any:
        """Letter case doesn't matter in names and choices; any other slip gets a suggestion."""
        if not isinstance(given, dict):
            return given
        mended = {}
        for written, value in given.items():
            name = written.strip().lower().replace("-", "_")
            if name not in cls.model_fields:
                remedy = did_you_mean(name, cls.model_fields, f"Use {', '.join(cls.model_fields)}.")
                raise ValueError(f"there is no setting {written!r}. {remedy}")
            if name in mended:
                raise ValueError(f"{name!r} is set twice. Keep one.")
            mended[name] = _as_declared(value, cls.model_fields[name].annotation)
        return mended


def _as_declared(value: Any, annotation: Any) -> Any:
    """The choice that a text stands for, whatever its case. Any other value stays as it is."""
    if isinstance(value, str):
        for choice in choices_of(annotation):
            if str(choice).lower() == value.strip().lower():
                return choice
    return value


TimeZone = Annotated[str, AfterValidator(known_zone)]


def choices_of(annotation: Any) -> list[Any]:
    """The fixed values that a setting of this type can take."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in choices_of(part)]
