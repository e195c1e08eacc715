"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from breathtalk.schemas.errors import SettingsError

Format = Literal["table", "csv", "json"]
ExactText = Annotated[
    bool,
    typer.Option(
        "--exact-text",
        help="In CSV, leave text such as =1+1 as it is. By default it gets an apostrophe, so that it"
        " is no formula.",
    ),
]
StudyFolder = Annotated[Path, typer.Argument(metavar="STUDY", help="The study's folder.")]
ResultsFolder = Annotated[Path, typer.Argument(metavar="STUDY", help="The study's folder, or copied tables.")]
Workers = Annotated[
    int | None,
    typer.Option(
        min=1, metavar="N", help="How many processes do the work. The default is one for each core."
    ),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Do the work on the cluster of this Dask scheduler.")
]


def require_one_cluster(workers: int | None, scheduler: str | None) -> None:
    """Refuse `--workers` together with `--scheduler`."""
    if workers and scheduler:
        raise SettingsError(
            "--workers sizes the local cluster, which --scheduler replaces. Give one of them."
        )


def listed(option: str) -> list[str]:
    """The names in an option that takes several: `Site, sex` is site and sex."""
    return [name.strip().lower() for name in option.split(",") if name.strip()]
