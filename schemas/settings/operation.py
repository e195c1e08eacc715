"""Settings for running a study unattended. None of them changes a result.

They are the fields `storage`, `run` and `webhook` of StudySettings, each with a default_factory.
"""

from typing import Any, Literal
from urllib.parse import urlsplit

from pydantic import Field, field_validator

from breathtalk.schemas.settings.section import Section


class StorageSettings(Section):
    raw: str | None = Field(
        default=None,
        min_length=1,
        description="Where the sites' folders are, if not in raw/: a path, or a URL such as s3://bucket/raw.",
    )
    outputs: str | None = Field(
        default=None,
        min_length=1,
        description="Where store/, tables/ and reports/ go, if not in the study: a path or a URL.",
    )
    options: dict[str, Any] = Field(
        default={},
        description="fsspec's options for those URLs, such as endpoint_url. Keep keys in the environment.",
    )


class RunSettings(Section):
    timeout_minutes: float = Field(
        default=30.0,
        gt=0,
        description="A file or day that takes longer is stopped and reported. Files get this for each GB.",
    )
    retries: int = Field(
        default=2, ge=0, le=10, description="Further tries after a fault that may pass, or a worker's death."
    )
    retry_delay_s: float = Field(
        default=2.0, ge=0, le=600, description="The wait before the first retry. It doubles each time."
    )


class WebhookSettings(Section):
    url: str | None = Field(default=None, description="Gets a POST with a run's counts, as JSON.")
    when: Literal["always", "failure"] = Field(
        default="always", description="After every run, or only after one that failed in whole or part."
    )

    @field_validator("url")
    @classmethod
    def _require_http(cls, url: str | None) -> str | None:
        if url is not None and not (urlsplit(url).scheme in ("http", "https") and urlsplit(url).hostname):
            raise ValueError(f"{url!r} is not a web address. Start it with https://.")
        return url
