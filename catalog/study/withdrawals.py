"""Who has withdrawn from a study, and whose data each calibration was fitted on.

Both live outside store/, which can be deleted and rebuilt.
"""

from collections.abc import Iterable
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from typing import Annotated

from pydantic import AfterValidator, BaseModel, Field

from breathtalk.catalog.storage import Folder
from breathtalk.catalog.storage.stamped import Stamped, read_stamped
from breathtalk.catalog.study import Study
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.text import plain_id

WITHDRAWN_FILE = "withdrawn.json"

_Id = Annotated[str, AfterValidator(plain_id)]


class Withdrawal(BaseModel):
    """One person's request to leave the study."""

    site: str
    participant: _Id
    asked_at: datetime = Field(default_factory=lambda: datetime.now(UTC))
    finished: bool = False  # until then, any run carries on with it


class _Withdrawals(Stamped):
    """The content of withdrawn.json."""

    people: list[Withdrawal]


class _FittedOn(Stamped):
    """The people behind one calibration."""

    participants: list[_Id]
    # For any of them, each site/participant that their files went to.
    moved: dict[str, list[str]] = Field(default={})

    def folders_of(self, site: str, participant: str) -> set[str]:
        """Every site/participant that one of these people's files have been under."""
        return {f"{site}/{participant}", *self.moved.get(participant, ())}


def read_withdrawals(study: Study) -> list[Withdrawal]:
    """Who has withdrawn. The list is kept beside the outputs too, which a copy of the study may share."""
    by_person = {}
    for folder in _places(study):
        for withdrawal in _listed_in(folder):
            by_person[withdrawal.site, withdrawal.participant] = withdrawal
    return list(by_person.values())


def save_withdrawals(study: Study, people: list[Withdrawal]) -> None:
    """Replace the list of withdrawals, in each place where it is kept."""
    content = _Withdrawals(people=people).model_dump_json(indent=2).encode()
    for folder in reversed(_places(study)):  # beside the tables first, where their readers look
        folder.write(WITHDRAWN_FILE, content)


def withdrawn_people(study: Study) -> set[tuple[str, str]]:
    """The site and participant of everybody who has withdrawn."""
    return {(withdrawal.site, withdrawal.participant) for withdrawal in read_withdrawals(study)}


def unfinished_withdrawals(study: Study) -> list[Withdrawal]:
    """The withdrawals of people whom the published tables may still hold."""
    return [withdrawal for withdrawal in read_withdrawals(study) if not withdrawal.finished]


def require_withdrawals_finished(tables: Folder) -> None:
    """Refuse to read a folder of tables while it may still hold somebody who withdrew."""
    try:
        listed = _listed_in(tables.parent)
    except PermissionError:  # tables that were copied may lie in a folder that is closed to their reader
        return
    if not all(withdrawal.finished for withdrawal in listed):
        raise SettingsError(
            "A withdrawal is unfinished, so the tables may still hold someone who withdrew. "
            "Run `breathtalk run` first."
        )


def fitted_on(study: Study, site: str, calibration_id: str) -> list[str] | None:
    """The participants behind a calibration, or None if that was not recorded."""
    found = _read_fitted_on(study, site, calibration_id)
    return found.participants if found else None


def record_fitted_on(study: Study, site: str, calibration_id: str, participants: Iterable[str]) -> None:
    """Note whose data a calibration was fitted on, so that a withdrawal can find it."""
    # Fits that fall back on the laboratory model share an id, so there may be a list already.
    listed = _read_fitted_on(study, site, calibration_id) or _FittedOn(participants=[])
    listed.participants = sorted({*participants, *listed.participants})
    study.models.write(fitted_on_file(site, calibration_id), listed.model_dump_json().encode())


def fitted_on_as_now_filed(study: Study, site: str, calibration_id: str) -> list[set[str]] | None:
    """For each participant behind a calibration, every site/participant that their files have been under."""
    listed = _read_fitted_on(study, site, calibration_id)
    if listed is None:
        return None
    return [listed.folders_of(site, participant) for participant in listed.participants]


def record_moves(study: Study, moves: set[tuple[str, str]]) -> None:
    """Note files that went from one folder to another, so that a withdrawal can follow them.

    Args:
        study: The study.
        moves: The site/participant that files left, and the one that they went to.
    """
    folder = study.models / "calibrations"
    if not moves or not folder.exists():
        return
    for name, _ in folder.files():
        site, _, below_site = name.partition("/")
        if not fnmatchcase(below_site, "fitted-on/[!.]*.json"):
            continue
        listed = read_stamped(folder, name, _FittedOn)
        if listed and _follow(listed, site, moves):
            folder.write(name, listed.model_dump_json().encode())


def fitted_on_file(site: str, calibration_id: str) -> str:
    """Where the participants behind a calibration are listed, relative to models/."""
    return f"calibrations/{site}/fitted-on/{calibration_id}.json"


def _follow(listed: _FittedOn, site: str, moves: set[tuple[str, str]]) -> bool:
    """Add the moves that concern a calibration's people. Returns whether there were any."""
    changed = False
    for participant in listed.participants:
        known = listed.folders_of(site, participant)
        new = {target for origin, target in moves if origin in known} - known
        if new:
            listed.moved[participant] = sorted({*listed.moved.get(participant, ()), *new})
            changed = True
    return changed


def _read_fitted_on(study: Study, site: str, calibration_id: str) -> _FittedOn | None:
    return read_stamped(study.models, fitted_on_file(site, calibration_id), _FittedOn)


def _listed_in(folder: Folder) -> list[Withdrawal]:
    listed = read_stamped(folder, WITHDRAWN_FILE, _Withdrawals)
    return listed.people if listed else []


def _places(study: Study) -> list[Folder]:
    return [study.home] if study.outputs == study.home else [study.home, study.outputs]
