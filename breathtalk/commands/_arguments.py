"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from breathtalk.schemas.errors import SettingsError

Format = Literal["table", "csv", "json"]
ExactText = Annotated[
    bool, typer.Option("--exact-text", help="In CSV, put no apostrophe before text such as =1+1.")
]
StudyFolder = Annotated[Path, typer.Argument(metavar="STUDY", help="The study's folder.")]
ResultsFolder = Annotated[Path, typer.Argument(metavar="STUDY", help="The study's folder, or copied tables.")]
Workers = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Local Dask workers; else one for each core.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler's cluster.")]


def require_one_cluster(workers: int | None, scheduler: str | None) -> None:
    """Refuse `--workers` together with `--scheduler`."""
    if workers and scheduler:
        raise SettingsError(
            "--workers sizes the local cluster, which --scheduler replaces. Give one of them."
        )


def listed(option: str) -> list[str]:
    """The names in an option that takes several: `Site, sex` is site and sex."""
    return [name.strip().lower() for name in option.split(",") if name.strip()]
