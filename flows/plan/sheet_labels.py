"""The rows of labels.csv, given to the people whom they are about, on the recordings' clock."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

from breathtalk.catalog.study import Study
from breathtalk.catalog.study.label_sheet import LABELS_FILE, TimedRow, read_label_sheet
from breathtalk.catalog.study.withdrawals import withdrawn_people
from breathtalk.flows.plan.days import Owner, calendar_of
from breathtalk.schemas.findings import about_labels, about_sheets
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.tables.labels import MOMENT_S
from breathtalk.schemas.text import loose_id, plain_id
from breathtalk.tasks.labels.marks import LabelFile, Mark
from breathtalk.tasks.labels.meanings import BELT_WORDS
from breathtalk.tasks.labels.reading import IGNORE

_HOW_READ = "Read as a sheet of everybody's labels. Time between labels is unknown."


def sheet_labels(
    study: Study, people: Collection[Owner], any_words: bool
) -> tuple[dict[Owner, list[LabelFile]], list[Finding]]:
    """Read labels.csv.

    Args:
        study: Whose sheet.
        people: Those whom a row can be about.
        any_words: Take any label, not only the words of conversation and breathing.

    Returns:
        Each person's labels, with each coder's moments and stretches apart; and the doubts about the rows.

    Raises:
        SettingsError: The sheet lacks a column that it needs.
    """
    reading = read_label_sheet(study.home, study.settings)
    rows_of, findings = rows_by_person(study, reading.rows, people, LABELS_FILE)
    files, strange = {}, defaultdict(list)
    for person, rows in rows_of.items():
        understood = []
        for row in rows:
            if any_words or row.label in BELT_WORDS or row.label in ("", IGNORE):
                understood.append(row)
            else:
                strange[row.label].append(row.line)
        if own := _as_files(study, person, understood):
            files[person] = own
    for label, lines in strange.items():
        cause = f"The label {label[:40]!r} has no known meaning, so its rows are left out."
        findings.append(about_labels.LABEL_UNKNOWN.found(cause, path=LABELS_FILE, line=min(lines)))
    return files, [*reading.findings, *findings]


def rows_by_person(
    study: Study, rows: Iterable[TimedRow], people: Collection[Owner], path: str
) -> tuple[dict[Owner, list[TimedRow]], list[Finding]]:
    """Give each row to the one person whom it can be about. A spreadsheet may have turned 007 into 7.

    Args:
        study: Whose sheet. The rows of people who have withdrawn from it are dropped.
        rows: The sheet's.
        people: Those whom a row can be about.
        path: The sheet's file, for the findings about ids that are nobody's, or several people's.
    """
    withdrawn = withdrawn_people(study)
    alike: dict[str, list[Owner]] = defaultdict(list)
    for person in sorted({*people, *withdrawn}):
        alike[loose_id(person[1])].append(person)
    as_written: dict[tuple[str | None, str], list[TimedRow]] = defaultdict(list)
    for row in rows:
        as_written[row.site, plain_id(row.participant)].append(row)

    rows_of: dict[Owner, list[TimedRow]] = defaultdict(list)
    findings = []
    for (site, name), own in as_written.items():
        near = [person for person in alike[loose_id(name)] if site in (None, person[0])]
        meant = [person for person in near if person[1] == name] or near
        if len(meant) == 1:
            rows_of[meant[0]] += own
        elif not meant or not withdrawn.issuperset(meant):
            findings.append(_about_id(own[0], meant, path))
    return {person: rows_of[person] for person in sorted(rows_of.keys() - withdrawn)}, findings


def _about_id(row: TimedRow, meant: list[Owner], path: str) -> Finding:
    if meant:
        kind, remedy = about_sheets.UNREADABLE_ROW, "Give the whole id, and add a `site` column."
        cause = f"{row.participant!r} may be any of {len(meant)} people, so its rows are left out."
    else:
        kind, remedy = about_sheets.UNKNOWN_PARTICIPANT, None
        cause = f"{row.participant!r} has no recordings."
    return kind.found(cause, remedy, site=row.site, participant=row.participant, path=path, line=row.line)


def _as_files(study: Study, person: Owner, rows: list[TimedRow]) -> list[LabelFile]:
    marks: dict[tuple[str, bool], list[Mark]] = defaultdict(list)
    for row, mark in _marks(study, person, rows):
        marks[row.coder, row.end is None].append(mark)
    files = []
    for (coder, has_moments), own in sorted(marks.items()):
        in_order = _without_overlap(sorted(own)) if has_moments else sorted(own)
        files.append(LabelFile(LABELS_FILE, in_order, None, [_HOW_READ], coder, has_moments))
    return files


def _without_overlap(moments: list[Mark]) -> list[Mark]:
    """An answer speaks only for the time since the one before, which it therefore can't contradict."""
    answered_s = [-math.inf, *(mark.end_s for mark in moments if mark.label)]
    cut = []
    for mark in moments:
        previous_s = answered_s[bisect_left(answered_s, mark.end_s) - 1]
        cut.append(mark._replace(start_s=previous_s) if previous_s > mark.start_s else mark)
    return cut


def _marks(study: Study, person: Owner, rows: list[TimedRow]) -> Iterator[tuple[TimedRow, Mark]]:
    calendar = calendar_of(study, *person)
    for row in rows:
        if row.label == IGNORE:
            continue
        start_s = calendar.instant_of(row.start)
        if row.end is None:
            yield row, Mark(start_s - MOMENT_S, start_s, row.label)
        elif row.label:
            yield row, Mark(start_s, calendar.instant_of(row.end), row.label)
