"""`acknowledged.csv`: the findings that somebody has looked into, so that they stop asking for attention."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, fields
from datetime import date

import pyarrow as pa

from breathtalk.catalog.storage.csv_files import csv_bytes
from breathtalk.catalog.study import Study
from breathtalk.catalog.study.sheet_rows import RowError, SheetRow
from breathtalk.catalog.study.sheets import Reading, Sheet, open_sheet
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.findings.about_sheets import SHEET_EMPTY
from breathtalk.schemas.findings.finding import Finding


@dataclass(frozen=True)
class Acknowledgement:
    """A row of the sheet. It holds no participant's id, so a withdrawal leaves nothing of them here."""

    finding_id: str
    code: str
    acknowledged_on: str
    note: str


_COLUMNS = [column.name for column in fields(Acknowledgement)]
ACKNOWLEDGED = Sheet("acknowledged", dict.fromkeys(_COLUMNS, ()), needed=("finding_id",), dated=())


def read_acknowledgements(study: Study) -> Reading[Acknowledgement]:
    """The sheet's rows; none if the study has no such file. Raises SettingsError."""
    return open_sheet(study.home, study.settings, ACKNOWLEDGED).read(_acknowledgement)


def add_acknowledgements(study: Study, findings: Iterable[Finding], note: str, today: date) -> None:
    """Add a row for each finding. Raises SettingsError if writing the sheet again would lose anything."""
    sheet = open_sheet(study.home, study.settings, ACKNOWLEDGED)
    reading = sheet.read(_acknowledgement)
    if faults := [finding for finding in reading.findings if finding.code != SHEET_EMPTY.code]:
        raise SettingsError(f"Nothing was acknowledged. {faults[0]}")
    if others := list(sheet.other_headers().values()):
        sheet.refuse(f"its column {others[0]!r} would be lost. Move what it says to `note`.")
    added = {each.id: Acknowledgement(each.id, each.code, today.isoformat(), note) for each in findings}
    rows = [asdict(row) for row in (*reading.rows, *added.values())]
    study.home.write(sheet.layout.path, csv_bytes(pa.Table.from_pylist(rows)))


def _acknowledgement(row: SheetRow) -> Acknowledgement:
    if not row.text("finding_id"):
        raise RowError("The row has no finding_id.", "Copy it from the `findings` table, or remove the row.")
    return Acknowledgement(*map(row.text, _COLUMNS))
