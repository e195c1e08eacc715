"""Starting `study.toml`, and reading it."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from breathtalk.catalog.storage import Folder
from breathtalk.schemas.errors import InputError, SettingsError
from breathtalk.schemas.settings import StudySettings
from breathtalk.schemas.text import decode_text

_TEMPLATE = """\
name = {name}

# day_starts_at = "04:00"       # local time at which a participant-day begins; the default is 00:00

# One table for each site. Its recordings go in raw/<site>/<participant>/.
[sites.main]
# timezone = "America/Chicago"  # required: there is no safe default
polarity = "auto"               # or "inhale-up", "inhale-down"

[daily]
detect_sleep = true             # from a chest accelerometer, where there is one
# min_usable_hours = 8          # usable time that makes a day valid
# waking_hours = "07:00-23:00"  # other time counts as sleep, on nights for which nothing else gives it
"""

SETTINGS_FILE = "study.toml"
# What word processors and web pages put in place of quotes and spaces.
_PLAIN = str.maketrans("“”„\u2018\u2019\xa0\u2212", '"""\'\' -', "\u200b\ufeff")
_EXAMPLES = {
    "timezone": 'timezone = "America/Chicago"',
    "name": 'name = "my study"',
    "sites": "a [sites.NAME] table",
}


def create_study(path: Path) -> None:
    """Start a study in a folder: a `study.toml` to fill in, and `raw/`."""
    home = Folder.local(path)
    if home.exists(SETTINGS_FILE):
        raise SettingsError(f"{home.path(SETTINGS_FILE)} already exists. Edit it, or choose another folder.")
    if not home.exists("raw"):
        home.fs.makedirs(home.path("raw/main"))
    name = json.dumps(path.resolve().name, ensure_ascii=False)
    home.write(SETTINGS_FILE, _TEMPLATE.format(name=name).encode())


def read_settings(home: Folder) -> StudySettings:
    """Read and check a study's settings. Raises SettingsError, which lists every fault."""
    file = home.path(SETTINGS_FILE)
    try:
        text = decode_text(home.read(SETTINGS_FILE), file)
        return StudySettings.model_validate(_parse(text, file))
    except (FileNotFoundError, NotADirectoryError):
        raise SettingsError(
            f"There is no {file}. Give a study's folder, or start one with `breathtalk init`."
        ) from None
    except InputError as error:
        raise SettingsError(str(error)) from None
    except ValidationError as error:
        problems = "".join(f"\n  {_describe(dict(problem))}" for problem in error.errors())
        raise SettingsError(f"{file} can't be used:{problems}") from None


def _parse(text: str, file: str) -> dict[str, Any]:
    """Read TOML as it is written, or else with its curly quotes and odd spaces made plain."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        pass
    try:
        return tomllib.loads(text.translate(_PLAIN))
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(
            f"{file} is not valid TOML: {error}. Text goes in quotes, and decimals take a point."
            f"{_line_at_fault(text, error)}"
        ) from None


def _line_at_fault(text: str, error: tomllib.TOMLDecodeError) -> str:
    number = re.search(r"line (\d+)", str(error))
    if number is None:
        return ""
    line = text.split("\n")[int(number[1]) - 1]
    return f" The line is: {line.strip()}"


def _describe(problem: dict[str, Any]) -> str:
    """One of pydantic's complaints, in the terms of study.toml."""
    where = ".".join(map(str, problem["loc"])) or "top level"
    if problem["type"] == "missing":
        return f"{where} is required. Add {_EXAMPLES.get(problem['loc'][-1], 'it')}."
    if problem["type"] == "value_error":
        return f"{where}: {problem['ctx']['error']}"
    if problem["type"] == "tuple_type" and isinstance(problem["input"], dict):
        return f"{where} is a list of tables. Write [[{where}]], with double brackets."
    return f"{where} = {problem['input']!r}: {problem['msg']}."
