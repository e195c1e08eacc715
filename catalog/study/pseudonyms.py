"""The secret from which a study's de-identified exports get their codes and their shifts of dates."""

import hmac
import json
import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta

import pyarrow as pa

from breathtalk.catalog.storage.csv_files import csv_bytes
from breathtalk.catalog.study.layout import Study
from breathtalk.schemas.errors import StoredDataError
from breathtalk.schemas.version import FORMAT_VERSION, require_readable

KEY_FILE = "pseudonyms.key"
LIST_FILE = "pseudonyms.csv"

_LETTERS = "bcdfghjklmnpqrstvwxz"  # without vowels or digits, a code spells no word and holds no id
_CODE_LENGTH = 10
_WEEKS_BACK = range(520, 1040)  # so far that no shifted date passes for a true one
_SECRET_BYTES = 32


@dataclass(frozen=True)
class Pseudonyms:
    """Gives the same codes and shifts for as long as the study keeps its key."""

    study: Study
    secret: bytes

    def person(self, site: str | None, participant: str) -> str:
        """A person's code."""
        return self.code("P", site, participant)

    def code(self, kind: str, *names: str | None) -> str:
        """The code for something with these names. It begins with `kind`, which is a capital letter."""
        number, letters = self._number(kind, *names), []
        for _ in range(_CODE_LENGTH):
            number, place = divmod(number, len(_LETTERS))
            letters.append(_LETTERS[place])
        return kind + "".join(letters)

    def shift(self, site: str | None, participant: str) -> timedelta:
        """What is added to a person's dates. Those of one `talk_group` get the same."""
        number = self._number("shift", self.study.participants.talk_cluster(site, participant))
        return -timedelta(weeks=_WEEKS_BACK[number % len(_WEEKS_BACK)])

    def write_list(self, people: Iterable[tuple[str | None, str]]) -> None:
        """Note who is behind each code, for the study's own staff."""
        rows = []
        for site, participant in people:
            code, days = self.person(site, participant), self.shift(site, participant).days
            rows.append({"code": code, "site": site, "participant": participant, "shift_days": days})
        self.study.home.write(LIST_FILE, csv_bytes(pa.Table.from_pylist(rows)))

    def _number(self, *names: str | None) -> int:
        return int.from_bytes(hmac.digest(self.secret, json.dumps(names).encode(), "sha256"))


def open_pseudonyms(study: Study) -> Pseudonyms:
    """Read the study's key, or make it on first use. Raises StoredDataError if it is lost or damaged."""
    home = study.home
    remedy = f"Restore it from a backup. For new codes that match no earlier export, delete {LIST_FILE} too."
    if not home.exists(KEY_FILE):
        if home.exists(LIST_FILE):
            raise StoredDataError(f"{home.path(KEY_FILE)} is gone, though it gave earlier codes. {remedy}")
        key = {"format_version": FORMAT_VERSION, "secret": secrets.token_hex(_SECRET_BYTES)}
        home.write(KEY_FILE, json.dumps(key).encode())
    try:
        stored = json.loads(home.read(KEY_FILE))
        require_readable(stored["format_version"], home.path(KEY_FILE))
        secret = bytes.fromhex(stored["secret"])
    except (ValueError, KeyError, TypeError):
        secret = b""
    if len(secret) != _SECRET_BYTES:
        raise StoredDataError(f"{home.path(KEY_FILE)} is damaged. {remedy}")
    return Pseudonyms(study, secret)
