"""What commands print: results on standard output, progress on standard error."""

import contextlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TimeElapsedColumn
from rich.table import Table

from breathtalk.flows.execution import OnProgress
from breathtalk.flows.run import RunResult
from breathtalk.flows.status import StudyStatus

MOST_LINES = 20
_STAGES = {
    "simulate": "Simulate days",
    "start": "Start Prefect and Dask",
    "withdraw": "Finish withdrawals",
    "remove": "Remove the results of files",
    "verify": "Verify stored results",
    "checksum": "Checksum files",
    "ingest": "Read files",
    "measure": "Measure days",
    "calibrate": "Fit calibrations",
    "classify": "Classify days",
    "activities": "Find activities in sound",
    "gather": "Gather participants' months",
    "publish": "Publish tables",
}


@contextlib.contextmanager
def progress_bars() -> Iterator[OnProgress]:
    """A bar for each stage; in a log file, a line as each begins."""
    console, bars = Console(stderr=True), dict[str, TaskID]()
    columns = ("{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    progress = Progress(*columns, console=console, redirect_stdout=False)

    def show(stage: str, finished: int, total: int) -> None:
        if stage not in bars:
            title = _STAGES.get(stage, stage.capitalize())
            bars[stage] = progress.add_task(title, total=total)
            if not console.is_terminal:
                console.print(title + f": {total}" * (stage != "start"), highlight=False)
        progress.update(bars[stage], completed=finished)

    with progress if console.is_terminal else contextlib.nullcontext():
        yield show


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, header in enumerate(headers):
        table.add_column(header, justify="left" if index < text_columns else "right")
    for row in rows:
        table.add_row(*map(_cell, row))
    # Wide, because a number cut to fit the terminal would be a wrong number.
    Console(width=1000, markup=False, emoji=False, highlight=False).print(table)


def print_summary(result: RunResult) -> None:
    done, status = result.done, result.status
    if any(done[stage] for stage in ("ingest", "measure", "calibrate", "classify")):
        print(
            f"Read {_count(done['ingest'], 'file')}, measured {_count(done['measure'], 'day')}, "
            f"{_calibrations(result)}classified {_count(done['classify'], 'day')}."
        )
    elif not done["activities"]:
        print("Nothing to redo for any file or day.")
    if done["activities"]:
        print(f"Brought {_count(done['activities'], 'day')} of sound up to date.")
    if result.repaired:
        print("Some stored results were damaged, and were made again where their raw files allowed.")
    _print_list("Pruned", [f"raw/{path}" for path in result.pruned])
    print_totals(status)
    if result.report_error:
        print(f"The report was not refreshed ({result.report_error}). Try `breathtalk report`.")
    else:
        print(f"Report: {result.report}")
    if status.doubtful_polarity:
        days = _count(len(status.doubtful_polarity), "day")
        print(f"The belt's polarity is doubtful on {days}: see `breathtalk status`.")
    print_problems(status)


def _calibrations(result: RunResult) -> str:
    """The stage fits sites' calibrations for the belt, and people's own classifiers for the accelerometer."""
    names = [name for name, run in result.status.calibrated.items() if run == result.run_id]
    people = sum("/" in name for name in names)
    personal = f"fitted {_count(people, 'personal accelerometer classifier')}, " * bool(people)
    return f"calibrated {_count(len(names) - people, 'site')}, {personal}"


def print_coverage(status: StudyStatus) -> None:
    rows: list[Sequence[object]] = []
    for site in status.sites:
        rows += [
            (site.name, sensor, own.participants, own.days, own.valid_days, own.usable_hours)
            for sensor, own in site.sensors.items()
        ] or [(site.name, None, 0, 0, 0, 0.0)]
    print_table(["site", "sensor", "participants", "days", "valid days", "usable hours"], rows, 2)


def print_totals(status: StudyStatus) -> None:
    files = ", ".join(f"{count} {name}" for name, count in status.files.most_common())
    print(f"Files: {files or 'none read. Recordings go in raw/<site>/<participant>/'}.")
    if status.published_at:
        print(f"Tables: {status.tables}")
        for sensor in ("belt", "accelerometer"):
            if own := [site.sensors[sensor] for site in status.sites if sensor in site.sensors]:
                days, valid = sum(each.days for each in own), sum(each.valid_days for each in own)
                print(f"{sensor.capitalize()}: {_count(days, 'participant-day')}, {valid} valid.")
    else:
        print("Tables: none yet.")
    if status.sound_days:
        model = f"judged by {status.throat_model_id}" if status.throat_model_id else "with no model"
        print(f"Throat microphone: {_count(status.sound_days, 'participant-day')}, {model}.")


def print_problems(status: StudyStatus) -> None:
    _print_list("Missing; their results stay until `run --prune`", status.missing)
    _print_list("Warnings", status.warnings)
    if status.obstacle:
        print(f"A run would be refused. {status.obstacle}")
    # Days first: every file's failure is also in the `files` table, should the list be cut short.
    names = sorted(status.failures, key=lambda name: name.startswith("raw/"))
    _print_list("Failed", [f"{name}: {status.failures[name].removeprefix(f'{name}: ')}" for name in names])


def print_doubtful_polarity(status: StudyStatus) -> None:
    _print_list("Days with doubtful polarity; see the `wear` table", status.doubtful_polarity)


def print_pending(pending: dict[str, dict[str, str]]) -> None:
    print("A run would:" if pending else "Up to date: a run has nothing to do.")
    for stage, units in pending.items():
        if stage == "publish":
            print(f"  {_STAGES[stage]}")
        elif stage != "checksum" or len(pending) == 1:
            for reason, count in Counter(units.values()).most_common():
                names = [name for name in units if units[name] == reason]
                print(
                    f"  {_STAGES[stage]}: {count}, {reason} ({', '.join(names[:3])}{', ...' * (count > 3)})"
                )
    if "ingest" in pending:
        print("  Which days a new or changed file holds is known only once it is read.")


def _print_list(title: str, lines: list[str]) -> None:
    if lines:
        print(f"{title} ({len(lines)}):", *lines[:MOST_LINES], sep="\n  ")
    if len(lines) > MOST_LINES:
        print(f"  and {len(lines) - MOST_LINES} more")


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else f"{value:.1f}" if isinstance(value, float) else str(value)
