"""How one raw file would be read, found by reading it as a run does, and a picture of it."""

import contextlib
import glob
import os
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from breathtalk.catalog.bundled_models import network_of
from breathtalk.catalog.models import bundled_model
from breathtalk.catalog.storage import temporary_files_in_scratch
from breathtalk.flows.plan.lone_file import place_file
from breathtalk.schemas.errors import InputError, SettingsError
from breathtalk.schemas.settings.processing import QualitySettings
from breathtalk.schemas.signals import (
    CHANNEL_UNITS,
    RATE_HZ,
    RESPIRATION,
    Channel,
    DaySignals,
    Polarity,
    SampleState,
)
from breathtalk.schemas.sound import SOUND, Clips
from breathtalk.tasks.belt.day import measure_day
from breathtalk.tasks.ingest import IngestContext, Ingestion, ingest_file
from breathtalk.tasks.ingest.wanted import MissingSetting, WantedSetting, try_with_stand_ins
from breathtalk.tasks.runs import runs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LOWEST_DB = -100
_EXCERPT = 20 * 60 * RATE_HZ  # enough to judge polarity

_COLUMNS = 2000
_DAY_S = 86400  # matplotlib counts days since 1970


@dataclass
class ChannelSummary:
    """What a file holds of one channel. Times are in seconds since 1970 UTC."""

    spans: list[tuple[float, float]] = field(default_factory=list)
    interpolated_s: float = 0.0
    # The time, lowest and highest value of each second.
    outline: list[NDArray[np.float64]] = field(default_factory=list)

    @property
    def recorded_s(self) -> float:
        return sum(end - start for start, end in self.spans)

    @property
    def gaps(self) -> list[tuple[float, float]]:
        return [(a[1], b[0]) for a, b in zip(self.spans, self.spans[1:], strict=False) if b[0] > a[1]]

    def add(self, start_s: int, channel: Channel) -> None:
        self.spans += [(start_s + a / RATE_HZ, start_s + b / RATE_HZ) for a, b in runs(channel.state > 0)]
        self.interpolated_s += np.count_nonzero(channel.state == SampleState.INTERPOLATED) / RATE_HZ
        seconds = channel.values.reshape(-1, RATE_HZ)
        extremes = np.fmin.reduce(seconds, axis=1), np.fmax.reduce(seconds, axis=1)
        self.outline.append(np.array([start_s + np.arange(len(seconds)), *extremes]))

    def add_clips(self, clips: Clips) -> None:
        """Add one stretch of sound, whose outline is its level."""
        self.spans.append((round(clips.start_s[0], 3), round(clips.end_s[-1], 3)))
        seconds = np.arange(clips.start_s[0], clips.end_s[-1])
        level_db = clips.level_db[np.searchsorted(clips.start_s, seconds, "right") - 1].clip(_LOWEST_DB)
        self.outline.append(np.array([seconds, np.full(len(seconds), _LOWEST_DB), level_db]))


@dataclass
class Inspection:
    """What reading one raw file showed, and the settings that it lacks."""

    context: IngestContext
    ingestion: Ingestion
    channels: dict[str, ChannelSummary] = field(default_factory=lambda: defaultdict(ChannelSummary))
    excerpt: DaySignals | None = None  # the belt's first minutes
    failure: str | None = None
    wanted: list[WantedSetting] = field(default_factory=list)
    provisional: bool = False  # read with stand-ins for the missing settings
    site: str | None = None
    pattern: str = ""  # that matches this file
    polarity: str = ""


def inspect_file(path: Path, timezone: str | None = None) -> Inspection:
    """Read a raw file as a run would, with its study's settings if it lies in one."""
    if not path.is_file():
        raise SettingsError(f"{path} is not a file. Give one raw file, such as a folder's belt channel.")
    path = Path(os.path.normpath(path.absolute()))  # not resolved: a link in raw/ belongs to its study
    context, site, polarity = place_file(path, timezone)
    with temporary_files_in_scratch():
        found = _read_despite_missing_settings(path, context)
    found.site = site
    found.pattern = glob.escape(context.relative_path.split("/", 2)[-1] if site else path.name)
    found.polarity = _polarity(found.excerpt, polarity) if found.excerpt else ""
    return found


def _read_despite_missing_settings(path: Path, context: IngestContext) -> Inspection:
    """A missing setting hides those behind it, so each is given a stand-in and the file is read again."""
    attempts: list[Inspection] = []
    wanted: dict[str, WantedSetting] = {}

    def attempt(context: IngestContext) -> None:
        found = Inspection(context, ingest_file(path, context))
        attempts.append(found)
        try:
            _summarise(found)
        except InputError as error:
            found.failure = str(error)
            if isinstance(error, MissingSetting):
                wanted[error.wanted.setting] = error.wanted
            raise

    with contextlib.suppress(InputError):
        try_with_stand_ins(attempt, context)
    first, last = attempts[0], attempts[-1]
    wanted |= {each.setting: each for each in last.ingestion.remarks.wanted}
    return replace(last, failure=first.failure, wanted=list(wanted.values()), provisional=last is not first)


def _summarise(found: Inspection) -> None:
    """Read the file, and fill in its channels and its excerpt."""
    for _, piece in found.ingestion.pieces:
        for name, channel in piece.channels.items():
            found.channels[name].add(piece.start_s, channel)
        has_enough = found.excerpt and found.excerpt.seconds >= _EXCERPT / RATE_HZ
        if RESPIRATION in piece.channels and not has_enough:
            belt = piece.channels[RESPIRATION]
            first_minutes = Channel(belt.values[:_EXCERPT].copy(), belt.state[:_EXCERPT].copy())
            found.excerpt = replace(piece, channels={RESPIRATION: first_minutes})
    for _, clips in sorted(found.ingestion.sound, key=lambda piece: piece[1].start_s[0]):
        found.channels[SOUND].add_clips(clips)


def _polarity(excerpt: DaySignals, of_site: Polarity) -> str:
    network = network_of(bundled_model("belt"))
    measured = measure_day(replace(excerpt, device_polarity=None), "auto", QualitySettings(), network.arrays)
    odds = float(np.sum(measured["upright_odds"]))
    seen = ("inhale-up" if odds >= 0 else "inhale-down") if len(measured["upright_odds"]) else None
    looks = f"its first minutes look {seen}" if seen else "its first minutes show too little breathing"
    if of_site != "auto":
        return f"{of_site}, by the site's settings ({looks})"
    if excerpt.device_polarity:
        return f"{excerpt.device_polarity}, by its format or source settings ({looks})"
    return f"judged from the signal in each run ({looks})"


def save_plot(found: Inspection, path: Path) -> None:
    from matplotlib.figure import Figure  # slow to import

    rows = len(found.channels) + bool(found.excerpt)
    figure = Figure(figsize=(11, 0.6 + 2 * rows), layout="constrained")
    if path.suffix[1:].lower() not in ("png", "pdf", "svg"):
        raise SettingsError(f"--plot {path}: give a name that ends in .png, .pdf or .svg.")
    panels = figure.subplots(rows, squeeze=False)[:, 0]
    for panel, (name, coverage) in zip(panels, found.channels.items(), strict=False):
        _outline(panel, coverage, ZoneInfo(found.context.timezone))
        panel.set_ylabel(f"{name}\n({CHANNEL_UNITS.get(name, 'level, dB')})")
    if found.excerpt:
        _one_minute(panels[-1], found.excerpt)
    clock = "with stand-ins for missing settings" if found.provisional else found.context.timezone
    figure.suptitle(f"{Path(found.context.relative_path).name} ({clock}; gaps are grey)", parse_math=False)
    figure.savefig(path, dpi=110)


def _outline(panel: "Axes", coverage: ChannelSummary, zone: ZoneInfo) -> None:
    from matplotlib import dates

    times, lows, highs = np.hstack(coverage.outline)
    width = max(np.ptp(times) // _COLUMNS, 1)
    columns = ((times - times[0]) // width).astype(int)
    low, high = np.full((2, columns[-1] + 1), np.nan)
    np.fmin.at(low, columns, lows)
    np.fmax.at(high, columns, highs)
    panel.fill_between((times[0] + np.arange(len(low)) * width) / _DAY_S, low, high, step="post", color="C0")
    gaps = [(start / _DAY_S, (end - start) / _DAY_S) for start, end in coverage.gaps]
    panel.broken_barh(
        gaps, (0, 1), transform=panel.get_xaxis_transform(), color="0.85", linewidth=0, zorder=0
    )
    locator = dates.AutoDateLocator(tz=zone)
    panel.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, tz=zone))


def _one_minute(panel: "Axes", excerpt: DaySignals) -> None:
    minutes = excerpt.channels[RESPIRATION].values.reshape(-1, 60 * RATE_HZ)
    filled = np.isfinite(minutes).sum(axis=1)
    fullest = np.flatnonzero(filled == filled.max())
    panel.plot(np.arange(60 * RATE_HZ) / RATE_HZ, minutes[fullest[len(fullest) // 2]], linewidth=1)
    panel.set(xlabel="seconds", ylabel="one minute,\nas recorded", xlim=(0, 60))
