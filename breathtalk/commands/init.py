"""`breathtalk init`."""

from pathlib import Path
from typing import Annotated

import typer


def command(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the study goes.")]) -> None:
    """Start an empty study."""
    from breathtalk.catalog.study import SETTINGS_FILE, create_study

    create_study(folder)
    print(
        f"Started a study in {folder}. Next:\n"
        f"  1. Name your sites and their time zones in {folder / SETTINGS_FILE}\n"
        f"  2. Put recordings in {folder / 'raw' / '<site>' / '<participant>'}\n"
        f"  3. breathtalk run {folder}"
    )
