"""`breathtalk inspect`."""

import json
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

if TYPE_CHECKING:
    from breathtalk.flows.manage.inspection import ChannelSummary, Inspection

_LONGEST_GAPS = 3


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A raw file, in a study or not.")],
    timezone: Annotated[
        str | None,
        typer.Option(
            metavar="ZONE",
            help="The zone of times that state none. The default is the study's, or UTC outside a study.",
        ),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw it, to this PNG, PDF or SVG file.")
    ] = None,
) -> None:
    """Show how one raw file would be read, and the settings that it lacks."""
    from breathtalk.flows.manage.inspection import inspect_file, save_plot

    found = inspect_file(file, timezone)
    for label, text in _facts(found):
        print(f"{label + ':' if label else '':<14}{text}")
    if found.wanted:
        _print_settings(found)
    if plot and found.channels:
        save_plot(found, plot)
    if plot:
        print(f"\nThe plot is in {plot}." if found.channels else "\nThere is nothing to plot.")
    raise typer.Exit(1 if found.failure else 0)


def _facts(found: "Inspection") -> list[tuple[str, str]]:
    """The lines to print, each as a label and a text. One without a label continues the last."""
    ingestion, contents = found.ingestion, found.ingestion.contents
    if found.failure:
        status = "failed: " + found.failure.removeprefix(f"{found.context.relative_path}: ")
    elif found.channels:
        status = "ok"
    else:
        status = f"ignored: {ingestion.message}"
    facts = [("File", found.context.relative_path), ("Format", ingestion.format or ""), ("Status", status)]
    facts += [("Holds", ", ".join(contents.offered)), ("Times", contents.time_columns)]
    if found.channels:
        if found.provisional:
            facts += [("", "What follows was read with stand-ins for the missing settings.")]
        facts += [("Span", _span(found))]
        for name, coverage in found.channels.items():
            rate = f"{contents.chosen[name]!r} at {round(contents.rate_hz(name) or 0, 2):g} Hz"
            facts += [(name, f"{rate}, {_recorded(coverage)}"), ("", _gaps(coverage, found))]
        facts += [("Polarity", found.polarity)]
    if found.channels and not found.provisional:
        warnings = [finding.text for finding in ingestion.findings]
        for label, notes in (("Notes", ingestion.remarks.notes), ("Warnings", warnings)):
            facts += [("" if n else label, note) for n, note in enumerate(notes)]
    return [(label, text) for label, text in facts if text]


def _span(found: "Inspection") -> str:
    """When the recording began and ended, or only its length if its date is not settled."""
    start_s, end_s = found.ingestion.start_s or 0, found.ingestion.end_s or 0
    if any(wanted.setting in ("start", "date_order") for wanted in found.wanted):
        return f"{(end_s - start_s) / 60:,.2f} min, on a date that is not settled"
    return f"{_local(start_s, found)} to {_local(end_s, found)}, {found.context.timezone}"


def _recorded(coverage: "ChannelSummary") -> str:
    share = coverage.interpolated_s / coverage.recorded_s
    return f"{coverage.recorded_s / 60:,.2f} min recorded, {share:.1%} of it interpolated"


def _gaps(coverage: "ChannelSummary", found: "Inspection") -> str:
    """Count a channel's gaps, and name the longest."""
    gaps = sorted(((end - start, start) for start, end in coverage.gaps), reverse=True)
    if not gaps:
        return "no gaps"
    longest = []
    for length_s, start_s in gaps[:_LONGEST_GAPS]:
        when = "" if found.provisional else f" at {_local(start_s, found)}"
        longest.append(f"{length_s:,.1f} s{when}")
    minutes = sum(length_s for length_s, _ in gaps) / 60
    return f"gaps: {len(gaps):,}, {minutes:,.2f} min in all; longest {', '.join(longest)}"


def _local(instant_s: float, found: "Inspection") -> str:
    return f"{datetime.fromtimestamp(instant_s, ZoneInfo(found.context.timezone)):%Y-%m-%d %H:%M:%S}"


def _print_settings(found: "Inspection") -> None:
    """Print the source settings that the file lacks, ready to paste into study.toml."""
    site = found.site or "NAME"
    is_bare_key = site.isascii() and site.replace("-", "_").isidentifier()
    key = site if is_bare_key else json.dumps(site, ensure_ascii=False)
    print(f"\nFill this in, and add it to the end of study.toml:\n\n[[sites.{key}.sources]]")
    print(f"pattern = {json.dumps(found.pattern, ensure_ascii=False)}")
    for wanted in found.wanted:
        print(f"{wanted.line}  # {wanted.hint}")
