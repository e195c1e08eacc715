"""What commands print: results on standard output, progress on standard error."""

import contextlib
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TimeElapsedColumn
from rich.table import Table

from breathtalk.flows.manage.withdrawal import Account
from breathtalk.flows.pipeline import SENSORS, stages
from breathtalk.flows.run import STARTING, RunResult
from breathtalk.flows.stages.calibrate import Calibrate
from breathtalk.flows.stages.classify import SPEECH_TABLES
from breathtalk.flows.stages.execution import OnProgress, Step
from breathtalk.flows.stages.gather import Gather
from breathtalk.flows.stages.ingest import Checksum, Ingest
from breathtalk.flows.stages.measure import MeasureDays
from breathtalk.flows.stages.publish import Publish
from breathtalk.flows.stages.stage import Pending
from breathtalk.flows.status.study import StudyStatus
from breathtalk.schemas.findings.finding import Finding, Severity
from breathtalk.schemas.findings.grouping import finding_lines, grouped
from breathtalk.schemas.text import count, first_few

MOST_LINES = 20
_SEVERITY_TITLES = {Severity.ERROR: "Failed", Severity.WARNING: "Warnings", Severity.NOTE: "Notes"}


@contextlib.contextmanager
def progress_bars() -> Iterator[OnProgress]:
    """A bar for each stage; in a log file, a line as each begins."""
    console, bars = Console(stderr=True), dict[str, TaskID]()
    columns = ("{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    progress = Progress(*columns, console=console, redirect_stdout=False)

    def show(step: Step, finished: int, total: int) -> None:
        if step.name not in bars:
            bars[step.name] = progress.add_task(step.title, total=total)
            if not console.is_terminal:
                console.print(step.title if step is STARTING else f"{step.title}: {total}", highlight=False)
        progress.update(bars[step.name], completed=finished)

    with progress if console.is_terminal else contextlib.nullcontext():
        yield show


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int) -> None:
    """Print a table whose first `text_columns` are set to the left, and the rest to the right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, header in enumerate(headers):
        table.add_column(header, justify="left" if index < text_columns else "right")
    for row in rows:
        table.add_row(*map(_cell, row))
    # Wide, because a number cut to fit the terminal would be a wrong number.
    Console(width=1000, markup=False, emoji=False, highlight=False).print(table)


def print_doubts(findings: Iterable[Finding]) -> None:
    """Print a command's own findings after its results, where they stay out of a pipe."""
    sys.stdout.flush()
    for group in grouped(findings):
        for line in group.lines():
            print(f"{group.severity.capitalize()}: {line}", file=sys.stderr)


def print_summary(result: RunResult) -> None:
    """Say what a run did, where its results are, and what needs attention."""
    _print_work_done(result)
    if result.repaired:
        print("Some stored results were damaged, and were made again where their raw files allowed.")
    print_list("Pruned", [f"raw/{path}" for path in result.pruned])
    print_totals(result.status)
    if result.report:
        print(f"Report: {result.report}")
    print_findings(result.findings)


def _print_work_done(result: RunResult) -> None:
    """Count the usual steps in one sentence, and give any other stage a line of its own."""
    done = result.done
    usual = (Ingest.name, MeasureDays.name, Calibrate.name, SPEECH_TABLES.stage)
    routine = (Checksum.name, Gather.name)
    others = [stage for stage in stages() if done[stage.name] and stage.name not in (*usual, *routine)]
    if any(done[name] for name in usual):
        print(
            f"Read {count(done[Ingest.name], 'file')}, measured {count(done[MeasureDays.name], 'day')}, "
            f"{_calibrations(result)}, classified {count(done[SPEECH_TABLES.stage], 'day')}."
        )
    elif not others:
        print("Nothing to redo for any file or day.")
    for stage in others:
        print(f"{stage.title}: {done[stage.name]:,} done.")


def _calibrations(result: RunResult) -> str:
    """Say how many sites' calibrations, and how many people's own accelerometer classifiers, were fitted."""
    names = [name for name, run in result.status.calibrated.items() if run == result.run_id]
    people = sum("/" in name for name in names)
    sites = f"calibrated {count(len(names) - people, 'site')}"
    return f"{sites}, fitted {count(people, 'personal accelerometer classifier')}" if people else sites


def print_coverage(status: StudyStatus) -> None:
    """Tabulate how many people, days and usable hours each site has with each sensor."""
    rows: list[Sequence[object]] = []
    for site in status.sites:
        for sensor, own in site.sensors.items():
            rows.append((site.name, sensor, own.participants, own.days, own.valid_days, own.usable_hours))
        if not site.sensors:
            rows.append((site.name, None, 0, 0, 0, 0.0))
    print_table(["site", "sensor", "participants", "days", "valid days", "usable hours"], rows, 2)


def print_totals(status: StudyStatus) -> None:
    """Count the study's files and each sensor's days, and say where the tables are."""
    files = ", ".join(f"{count} {name}" for name, count in status.files.most_common())
    print(f"Files: {files or 'none read. Recordings go in raw/<site>/<participant>/'}.")
    print(f"Tables: {status.tables}" if status.published_at else "Tables: none yet.")
    for sensor in SENSORS:
        state = status.sensors[sensor.name]
        totals = [site.sensors[sensor.name] for site in status.sites if sensor.name in site.sensors]
        if sensor.model.is_bundled and totals:
            days, valid = sum(each.days for each in totals), sum(each.valid_days for each in totals)
            print(f"{sensor.title}: {count(days, 'participant-day')}, {valid} valid.")
        elif not sensor.model.is_bundled and state.days:  # what matters first is whether it has been trained
            model = f"judged by {state.model_id}" if state.model_id else "with no model"
            print(f"{sensor.title}: {count(state.days, 'participant-day')}, {model}.")


def print_findings(findings: Sequence[Finding]) -> None:
    """List the findings that nobody has acknowledged, by severity, and count the others."""
    for severity, title in _SEVERITY_TITLES.items():
        shown = [finding for finding in findings if finding.severity == severity and not finding.acknowledged]
        if shown:
            print(f"{title} ({len(shown):,}):", *finding_lines(shown), sep="\n  ")
    if any(finding.needs_attention for finding in findings):
        print(
            "The `findings` table has each. `breathtalk acknowledge` puts aside those you have looked into."
        )
    if acknowledged := sum(finding.acknowledged for finding in findings):
        print(f"Acknowledged, and not shown: {count(acknowledged, 'finding')}.")


def print_problems(status: StudyStatus) -> None:
    """List the findings, and say why a run would be refused, if it would."""
    print_findings(status.findings)
    if status.obstacle:
        print(f"A run would be refused. {status.obstacle}")


def print_pending(pending: Pending) -> None:
    """Say what a run would do, stage by stage, and why."""
    print("A run would:" if pending else "Up to date: a run has nothing to do.")
    for stage in stages():
        if stage.name not in pending:
            continue
        is_implied = stage.name in (Checksum.name, Gather.name) and len(pending) > 1
        if stage.name == Publish.name:
            print(f"  {stage.title}")
        elif not is_implied:
            units = pending[stage.name]
            for reason, number in Counter(units.values()).most_common():
                names = [name for name in units if units[name] == reason]
                print(f"  {stage.title}: {number}, {reason} ({first_few(names, 3)})")
    if Ingest.name in pending:
        print("  Which days a new or changed file holds is known only once it is read.")


def print_list(title: str, lines: list[str]) -> None:
    """Print the first few lines under a title, or nothing if there are none."""
    if lines:
        print(f"{title} ({len(lines)}):", *lines[:MOST_LINES], sep="\n  ")
    if len(lines) > MOST_LINES:
        print(f"  and {len(lines) - MOST_LINES} more")


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.1f}"
    return "-" if value is None else str(value)


def print_removed(account: Account, verb: str) -> None:
    """Say what a withdrawal takes away. `verb` tells a dry run from a real one."""
    print(f"{account.site}/{account.participant} has results for {account.days} of the study's days.")
    for kind, paths in account.removed.items():
        print(f"{verb} {kind}:", *(paths or ["none"]), sep="\n  " if paths else " ")
    if account.removed["calibrations"] and account.can_calibrate:
        print(f"{account.site} is calibrated again without them, so its other numbers can move.")
    elif account.removed["calibrations"]:
        print(
            f"Without them, {account.site} has too few people or hours for a calibration (see [adaptation]). "
            "Its belts are judged by the laboratory model until it has enough, so its other numbers can move."
        )
    if account.tables:
        print(f"Tables to publish without them: {', '.join(account.tables)}.")


def print_remaining(account: Account) -> None:
    """List what a withdrawal leaves for the user to remove."""
    print("Left for you to remove:", *(f"{kind}: {at}" for kind, at in account.remaining.items()), sep="\n  ")
    if account.models:
        models = (f"{path} {known}" for path, known in account.models.items())
        print("Models to delete, or to train again with `breathtalk train`:", *models, sep="\n  ", flush=True)
    else:
        print("No model under models/ records having been trained on them.", flush=True)
