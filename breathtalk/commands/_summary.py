"""What `summary` prints. It gets figures that are suppressed already."""

import contextlib
import json
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

import pandas as pd
import pyarrow as pa

from breathtalk.catalog.storage.csv_files import GUARDED_NOTE, write_csv
from breathtalk.catalog.tables.published import to_records
from breathtalk.commands._display import print_doubts, print_table
from breathtalk.flows.pipeline import SENSORS, sensor_named
from breathtalk.flows.results.cohort import Cohort
from breathtalk.schemas.errors import BreathtalkError
from breathtalk.schemas.findings.about_summaries import IMPLAUSIBLE_MATTER
from breathtalk.schemas.tables.participants import MAIN_MEASURES, PERIODS, Period
from breathtalk.schemas.text import count
from breathtalk.tasks.cohort.sensitivity import moved_much
from breathtalk.tasks.cohort.table_one import PEOPLE
from breathtalk.tasks.intervals import MIN_GROUPS

Row = dict[Any, Any]

_TITLES = {
    "flow": "From enrolled to analysed",
    "covariates": "Who is analysed, and who is left out",
    "reliability": "Day-to-day reliability, among people with two days or more",
    "time-of-day": "Percent of usable time, by local hour",
    "lengths": "Conversations per usable hour, by length in minutes",
    "pairs": "Talk in pairs, over talk groups",
}
_MEANS = {"Mean": "{mean}", "95% CI": "{ci_low} to {ci_high}", "SD": "{sd}", "Median": "{median}"}
_MEANS |= {"Quartiles": "{q1} to {q3}", "People": "{people}", "Days": "{days}"}
_COLUMNS = {
    "flow": {"Count of": "{unit}", "Step": "{label}", "Number": "{count}"},
    "estimates": {"Measure": "{label}", "Unit": "{unit}"} | _MEANS,
    "reliability": {"Measure": "{label}", "ICC": "{icc}", "95% CI": "{ci_low} to {ci_high}"}
    | {"Days for 0.8": "{days_needed}", "People": "{people}", "Days": "{days}"},
    "time-of-day": {"Measure": "{label}", "Hour": "{hour}"} | _MEANS,
    "lengths": {"Length": "{length}"} | _MEANS,
    "pairs": {"Measure": "{label}", "Unit": "{unit}"}
    | {name: cell for name, cell in _MEANS.items() if name not in ("People", "Days")}
    | {"Talk groups": "{talk_groups}", "Pair-days": "{days}"},
    "contrasts": {"Measure": "{label}", "Unit": "{unit}", "Contrast": "{level} minus {reference}"}
    | {"Difference": "{difference}", "95% CI": "{ci_low} to {ci_high}", "p": "{p_value}"}
    | {"People": "{people} and {reference_people}"},
}
_ABOUT_PAIRS = (
    "Pairs are people with belts who share a talk_group. Their day counts if it is analysed for both.\n"
    f"Intervals for pairs need {MIN_GROUPS} talk groups. They don't include the model's error."
)
_TOTALS = ("enrolled", "recorded", "analysed")
_WORDS = {"Measure", "Unit", "Hour", "Length", "Count of", "Step", "Contrast"}
_NOT_CORRECTED = ("SD", "Median", "Quartiles")


@dataclass(frozen=True)
class Asked:
    """What a summary is to show: the command's flags."""

    show: str | None
    by: list[str]
    period: Period
    window: str | None
    corrected: bool
    compare: str | None
    change_from: str | None

    @property
    def in_brief(self) -> bool:
        """Whether to give only the main measures, and the flow in a line."""
        return self.show is None

    @property
    def title(self) -> str:
        """The heading of the estimates or the differences."""
        title = "Estimates over people"
        if self.compare:
            change = f" in the change from {self.change_from}" if self.change_from else ""
            title = f"Differences by {self.compare.partition('=')[0]}{change}"
        title += f" in the window {self.window}" if self.window else ""
        title += ", corrected by labels" if self.corrected else ""
        return f"{title}, each person's {PERIODS[self.period]}"

    def parts(self, cohort: Cohort) -> dict[str, pd.DataFrame]:
        """Work out each part that is asked for."""
        by, period, window, corrected = self.by, self.period, self.window, self.corrected
        if self.compare:
            rows = cohort.contrasts(
                self.compare, by, period, window=window, corrected=corrected, change_from=self.change_from
            )
            return {"contrasts": rows}
        makers = {
            "flow": cohort.flow,
            "covariates": lambda: cohort.covariates(by),
            "estimates": lambda: cohort.estimates(by, period, window=window, corrected=corrected),
            "reliability": lambda: cohort.reliability(by),
            "time-of-day": lambda: cohort.time_of_day(by),
            "lengths": lambda: cohort.conversation_lengths(by),
        }
        if cohort.has_pairs or self.show == "pairs":
            makers["pairs"] = lambda: cohort.pairs(by)
        return {
            name: makers[name]() for name in (makers if self.show == "all" else [self.show or "estimates"])
        }

    def intervals(self, cohort: Cohort) -> str:
        """Say how the intervals were made."""
        compares_visits = (self.compare or "").partition("=")[0].strip().lower() == "visit"
        is_paired = not cohort.visits.empty and (compares_visits or self.change_from)
        text = "Each person is compared with themselves, if they have both visits. " if is_paired else ""
        text += "People of one talk_group count as one cluster. " if cohort.has_clusters else ""
        if self.corrected:
            return f"{text}Intervals hold the errors of sampling people and of the correction."
        if cohort.has_clusters:
            return f"{text}Intervals need {MIN_GROUPS} clusters. They don't include the model's error."
        method = "are Welch's" if self.compare else "come from resampling people"
        if is_paired and not self.change_from:
            method = "are those of the paired t test"
        return (
            f"{text}Intervals {method}, and need {MIN_GROUPS} people. They don't include the model's error."
        )


def print_both_ways(parts: dict[str, pd.DataFrame], cohort: Cohort, asked: Asked, as_table: bool) -> None:
    """Show the figures that differ much with and without the implausible days, as they are the other way."""
    names = parts.keys() & {"estimates", "contrasts", "reliability"}
    if not names or (other := cohort.with_implausible_reversed()) is None:
        return
    try:
        other_parts = asked.parts(other)
    except BreathtalkError:  # such as a group that has only implausible days: there is nothing to compare
        return
    moved = {name: moved_much(parts[name], other_parts[name]) for name in sorted(names)}
    moved = {name: _worth_showing(name, rows, asked) if as_table else rows for name, rows in moved.items()}
    if all(rows.empty for rows in moved.values()):
        return
    way = "With" if cohort.settings.exclude_implausible else "Without"
    if not cohort.settings.min_cell_size:  # else the difference would give a few people's days away
        with contextlib.redirect_stdout(sys.stdout if as_table else sys.stderr):
            for name, frame in moved.items():
                for heading, rows in _groups(frame):
                    print(f"{way} the implausible days, these differ much ({heading})")
                    _print_rows(name, rows, replace(asked, show="all"))
    sys.stdout.flush()
    print_doubts([IMPLAUSIBLE_MATTER.found()])


def print_parts(parts: dict[str, pd.DataFrame], cohort: Cohort, asked: Asked) -> None:
    """Print each part as tables, and say what the figures rest on."""
    flow, settings = cohort.flow(), cohort.settings
    for part, frame in parts.items():
        title, frame = _TITLES.get(part, asked.title), _worth_showing(part, frame, asked)
        if frame.empty:
            print(f"{title}: nothing to show.")
        for heading, rows in _groups(frame):
            print(f"{title} ({heading})")
            if part == "covariates":
                _print_covariates(rows)
            else:
                _print_rows(part, rows, asked)
    if asked.in_brief:
        _print_flow_in_brief(flow)
        parts = parts | {"flow": flow}
    if parts.keys() - {"flow"}:
        who = "People" if cohort.visits.empty else "Visits"
        print(f"{who} with at least {count(settings.min_valid_days, 'valid day')} are analysed.")
    if parts.keys() - {"flow", "covariates", "reliability", "pairs"}:
        print(asked.intervals(cohort))
    if "pairs" in parts:
        print(_ABOUT_PAIRS)
    if asked.in_brief and not asked.corrected:
        print("--show estimates gives every measure, and --show flow says why people and days are left out.")
    if asked.in_brief and cohort.has_pairs:
        print("--show pairs says how long the people of a talk group talk with each other.")
    if any(frame.suppressed.any() for frame in parts.values()):
        print(f"* Hidden: it rests on fewer than {settings.min_cell_size} people, or would reveal what does.")


def _worth_showing(part: str, frame: pd.DataFrame, asked: Asked) -> pd.DataFrame:
    """The rows of a part that go on the screen. CSV and JSON have them all."""
    if part in ("time-of-day", "reliability"):
        return frame[frame.people.fillna(1) > 0]
    if part == "flow":  # a reason that applies to nobody is noise
        return frame[(frame["count"].fillna(1) > 0) | frame.step.isin(_TOTALS)]
    return frame[frame.measure.isin(MAIN_MEASURES)] if asked.in_brief else frame


def _print_rows(part: str, rows: list[Row], asked: Asked) -> None:
    columns = {
        name: cell
        for name, cell in _COLUMNS[part].items()
        if not (asked.corrected and name in _NOT_CORRECTED)
    }
    if asked.in_brief:
        rows = sorted(rows, key=lambda row: MAIN_MEASURES.index(row["measure"]))
    cells = ([_cell(template, row) for template in columns.values()] for row in rows)
    print_table(list(columns), cells, len(_WORDS & columns.keys()))


def _print_covariates(rows: list[Row]) -> None:
    """Those analysed beside those left out."""
    lines = defaultdict(list)
    for row in rows:
        name = row["covariate"] + (f" ({row['unit']})" if row["unit"] else "")
        if row["covariate"] == PEOPLE:
            lines[name, ""].append(_cell("{people}", row))
        elif row["level"] is None:
            lines[name, "mean (SD)"].append(_cell("{mean}" if row["sd"] is None else "{mean} ({sd})", row, 1))
            lines[name, "median (quartiles)"].append(_cell("{median} ({q1} to {q3})", row, 1))
        else:
            lines[name, row["level"]].append(_cell("{people} ({percent}%)", row, 0))
    print_table(["", "", "Analysed", "Left out"], ([*words, *cells] for words, cells in lines.items()), 2)


def _print_flow_in_brief(flow: pd.DataFrame) -> None:
    """Say in one line for each sensor how many people and days were analysed."""
    for _, rows in _groups(flow):
        of = {(row["unit"], row["step"]): _cell("{count}", row) for row in rows}
        print(
            f"Enrolled: {of['people', 'enrolled']}. Analysed with the {rows[0]['sensor']}: "
            f"{of['people', 'analysed']}, on {of['days', 'analysed']} of {of['days', 'recorded']} days."
        )


def write_parts(parts: dict[str, pd.DataFrame], format: str, exact_text: bool) -> None:
    """One part in JSON is a list of rows, and several are an object of such lists."""
    if format == "csv":
        [frame] = parts.values()
        truths = dict.fromkeys(frame.select_dtypes(["bool", "boolean"]), "string")  # True, not true
        rows = pa.Table.from_pandas(frame.astype(truths), preserve_index=False)
        if write_csv(sys.stdout.buffer, [rows], exact_text=exact_text):
            print(f"Note: {GUARDED_NOTE}", file=sys.stderr)
        return
    records = {name: to_records(frame) for name, frame in parts.items()}
    print(json.dumps(records if len(records) > 1 else records.popitem()[1], indent=1, default=str))


def _groups(frame: pd.DataFrame) -> Iterator[tuple[str, list[Row]]]:
    """Split a part into its groups, each with a title. The columns that group come first in a frame."""
    names = list(
        takewhile(lambda name: name not in ("measure", "unit", "length", "covariate"), frame.columns)
    )
    groups = defaultdict(list)
    for row in sorted(to_records(frame), key=lambda row: SENSORS.index(sensor_named(row["sensor"]))):
        groups[", ".join(f"{n}: {'not given' if row[n] is None else row[n]}" for n in names)].append(row)
    yield from groups.items()


def _cell(template: str, row: Row, digits: int = 2) -> str:
    """Fill in a template such as `{mean} ({sd})`. A hidden figure is `*`, and a missing one `-`."""
    needed = {name: row[name] for name in re.findall(r"{(\w+)}", template)}
    if None in needed.values():
        return "*" if row["suppressed"] else "-"
    if "p_value" in needed:
        return "<0.001" if row["p_value"] < 0.001 else f"{row['p_value']:.3f}"
    return template.format(
        **{n: f"{v:z.{digits}f}" if isinstance(v, float) else v for n, v in needed.items()}
    )
