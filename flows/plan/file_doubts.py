"""Doubts about raw files that show only when they are held beside each other, or beside the settings."""

import glob
import shlex
from collections import defaultdict

from breathtalk.catalog.storage import fingerprint
from breathtalk.flows.plan.date_doubts import FileDoubts, far_days, future_dates
from breathtalk.flows.plan.days import owner
from breathtalk.flows.plan.inventory import Inventory
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.plan.records import MEASUREMENTS
from breathtalk.schemas.findings import about_files
from breathtalk.schemas.settings.sources import matches
from breathtalk.schemas.text import loose_id


def doubts_among_files(plan: Plan) -> FileDoubts:
    """All such doubts, each with the path of the file that is told of it."""
    yield from _twins(plan.raw)
    yield from _rivals(plan)
    yield from far_days(plan.raw)
    yield from future_dates(plan.raw)
    yield from _lookalike_folders(plan.raw)
    yield from _unused_patterns(plan.raw)


def _twins(raw: Inventory) -> FileDoubts:
    """Recordings that count twice: the same bytes or signals under another participant or time."""
    for path, twin in _twin_of_each(raw).items():
        where = "under another participant" if owner(twin) != owner(path) else "read at another time"
        remedy = "If this is the wrong one, delete it"
        if raw.identity(twin) != raw.identity(path):  # else it is seen as moved, and leaves by itself
            only = shlex.quote(glob.escape(f"raw/{path}"))
            remedy += f", then drop its results with `run --prune --only {only}`"
        cause = f"The same recording is {where}, as raw/{twin}."
        yield path, about_files.FILE_TWICE.found(cause, f"{remedy}.")


def _twin_of_each(raw: Inventory) -> dict[str, str]:
    moved, in_use = raw.moved(), raw.in_use()
    alike: dict[object, list[str]] = defaultdict(list)
    for path, record in in_use.items():
        if record.outputs and path not in moved:
            alike[raw.identity(path)].append(path)
            if signals := record.fact("signals"):
                alike[signals].append(path)

    def place(path: str) -> object:
        return owner(path), in_use[path].fact("start_s")

    twins = {}
    for paths in alike.values():
        if len(paths) == 1:
            continue
        for path in paths:
            if twin := next((other for other in paths if place(other) != place(path)), None):
                twins[path] = twin
    return twins


def _rivals(plan: Plan) -> FileDoubts:
    """Files that give a day different signals for the same time. Each is told of its first such rival."""
    source_of: dict[str, str] = {}
    for path, reading in plan.raw.in_use().items():
        source_of |= dict.fromkeys(reading.outputs, path)
    measured = MEASUREMENTS.records(plan.ledger)
    told: set[tuple[str, str]] = set()
    for name, day in plan.days().items():
        record = measured.get(name)
        if record is None or not record.fact("clashes"):
            continue
        if record.input("signals") != fingerprint(day.items):  # its places are those of other files
            continue
        for clash in MEASUREMENTS.result(record).clashes:
            used, other = source_of[day.items[clash.used]], source_of[day.items[clash.other]]
            for path in (used, other):
                if (path, clash.about) not in told:
                    told.add((path, clash.about))
                    yield path, clash.finding(f"raw/{used}", f"raw/{other}")


def _lookalike_folders(raw: Inventory) -> FileDoubts:
    """Folders whose names differ only by case, spaces or zeros. The first file of each is told."""
    first_files: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    for path in raw.in_use():
        site, name = owner(path)
        first_files[site, loose_id(name)].setdefault(name, path)
    for folders in first_files.values():
        if len(folders) > 1:
            names = " and ".join(map(repr, folders))
            cause = f"The folders {names} differ only by case, spaces or zeros, but count apart."
            for path in folders.values():
                yield path, about_files.FOLDERS_ALIKE.found(cause)


def _unused_patterns(raw: Inventory) -> FileDoubts:
    """Patterns of a site's sources that match none of its files. Its first file is told."""
    by_site = defaultdict(list)
    for path in sorted({*raw.recordings, *raw.missing()}):
        by_site[owner(path)[0]].append(path)
    read = raw.in_use()
    for name, site in raw.study.settings.without_people(raw.withdrawn).sites.items():
        paths = by_site[name]
        first = next((path for path in paths if path in read), None)
        has_archive = any(path.lower().endswith(".zip") for path in paths)  # whose members may match
        if first is None or has_archive:
            continue
        for pattern in dict.fromkeys(source.pattern for source in site.sources):
            if not any(matches(f"raw/{path}", pattern) for path in paths):
                where = f"the pattern {pattern!r} of [[sites.{name}.sources]]"
                cause = f"Neither this nor any other file of its site matches {where}."
                yield first, about_files.PATTERN_UNUSED.found(cause)
