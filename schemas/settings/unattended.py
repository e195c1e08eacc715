"""The settings for running a study unattended. They change no result."""

from typing import Any, Literal
from urllib.parse import urlsplit

from pydantic import Field, field_validator

from breathtalk.schemas.settings.section import Section

WebhookFormat = Literal["json", "slack", "teams", "google-chat"]


class StorageSettings(Section):
    """`[storage]`: where the raw files and the outputs are, if not in the study's folder."""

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
        description="Options that fsspec needs for those URLs, such as endpoint_url. Keep access keys in "
        "the environment, not here.",
    )
    open_to_others: bool = Field(
        default=False, description="Let every user of the machine into the folders that breathtalk creates."
    )


class RunSettings(Section):
    """`[run]`: how long a unit of work may take, and how often it is tried."""

    timeout_minutes: float = Field(
        default=30.0,
        gt=0,
        description="Work on a file or day that takes longer is stopped and reported. A file of over 1 GB "
        "gets this time for each GB.",
    )
    retries: int = Field(
        default=2,
        ge=0,
        le=10,
        description="How often work is tried again after a fault that may pass, or after its worker dies. "
        "At most 10.",
    )
    retry_delay_s: float = Field(
        default=2.0, ge=0, le=600, description="The wait before the first retry. It doubles each time."
    )


class WebhookSettings(Section):
    """`[webhook]`: whom to tell how a run ended."""

    url: str | None = Field(
        default=None, description="The http or https address to which a run's counts are posted, as JSON."
    )
    when: Literal["always", "failure"] = Field(
        default="always", description="Post after every run, or only after one that failed in whole or part."
    )
    format: WebhookFormat = Field(
        default="json",
        description="With json, all the counts are posted. The others post one sentence, in the shape that "
        "the chat service takes.",
    )

    @field_validator("url")
    @classmethod
    def _require_http(cls, url: str | None) -> str | None:
        if url is None:
            return None
        address = urlsplit(url)
        if address.scheme not in ("http", "https") or not address.hostname:
            raise ValueError("it is not a web address. Start it with https://.")  # it may hold a password
        return url
