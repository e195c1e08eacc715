"""Score each measure of the bundled belt model on the public `dev` split, as docs/accuracy.md reports it.

    python benchmarks/measures.py DATA [--tables conversation sites episodes turns silence others]

Prints Markdown. It shares accuracy.py's store of recordings in build/accuracy.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy import (
    BOTH_CLASSES,
    both_classes,
    calibrated,
    false_alarms,
    lab_days,
    measured,
    print_tables,
    recordings,
    row,
    silent_days,
    tallied,
)
from numpy.typing import NDArray
from scipy import ndimage, signal

from breathtalk.catalog.models import bundled_model
from breathtalk.flows.bundling.encoder_pools import partners
from breathtalk.flows.bundling.lab_days import belt_signals, by_person, faded, joined, whole_wave
from breathtalk.flows.bundling.recordings import Recording
from breathtalk.schemas.belt import LabelledDay
from breathtalk.schemas.settings.processing import DailySettings
from breathtalk.schemas.signals import RATE_HZ
from breathtalk.tasks.belt.methods import network
from breathtalk.tasks.day_tables.episodes import (
    MS_PER_S,
    Spans,
    breath_spans,
    find_episodes,
    judged_breaths,
)
from breathtalk.tasks.evaluation import DayTally, score, score_breaths, tally_breaths

Wave = NDArray[np.float64]
SPLIT = "dev"
DAY_S = 5400
MEAN_CONVERSATION_S, SHORTEST_PAUSE_S = 229, 90  # the first is mConverse's


def filtered(design: Callable[..., Wave], *arguments: object) -> Callable[[Wave], Wave]:
    return partial(signal.sosfilt, design(*arguments, fs=RATE_HZ, output="sos"))


def less_moving_average(wave: Wave) -> Wave:
    return wave - ndimage.uniform_filter1d(wave, 4 * RATE_HZ)


def held_at_10_hz(wave: Wave) -> Wave:
    return wave[(np.arange(len(wave)) * 10 // RATE_HZ * RATE_HZ / 10).astype(int)]


# A site's share of conversation, and its belts' front end. Training has only Butterworth filters.
SITES: dict[str, tuple[float, Callable[[Wave], Wave]]] = {
    "The laboratory's belt, little talk": (0.1, np.asarray),
    "The laboratory's belt, much talk": (0.5, np.asarray),
    "Butterworth high-pass, 0.15 Hz": (0.3, filtered(signal.butter, 2, 0.15, "highpass")),
    "Butterworth band-pass, 0.15 to 1 Hz": (0.3, filtered(signal.butter, 2, (0.15, 1), "bandpass")),
    "Elliptic band-pass, 0.1 to 1 Hz": (0.3, filtered(signal.ellip, 3, 1, 40, (0.1, 1), "bandpass")),
    "Chebyshev high-pass, 0.12 Hz": (0.3, filtered(signal.cheby1, 4, 1, 0.12, "highpass")),
    "Bessel low-pass, 0.7 Hz": (0.3, filtered(signal.bessel, 4, 0.7, "lowpass")),
    "Less its moving average of 4 s": (0.3, less_moving_average),
    "Sampled and held at 10 Hz": (0.3, held_at_10_hz),
}
CALIBRATION_STEPS = {
    "evidence shift": {"evidence_shift": True, "activity_enriched": True},
    "importance weights": {"importance_weights": True, "activity_enriched": True},
}
SILENT_SETS = {
    "bind": "BinD, watching a film",
    "office": "Desk work",
    "driving": "At rest in a car",
    "exercise": "Sitting, walking and running",
    "marsh": "MARSH, impedance",
    "nights": "Asleep, with apnoea",
}


def main() -> None:
    tables = {
        "conversation": conversation_table,
        "sites": sites_table,
        "episodes": episodes_table,
        "turns": turns_table,
        "silence": silence_table,
        "others": others_table,
    }
    print_tables(__doc__, tables)


def header(*columns: str) -> list[str]:
    return ["", row(*columns), row(*["---"] * len(columns))]


def conversation_table(data: Path) -> Iterator[str]:
    model = bundled_model("belt")
    yield from header("Set", "People", *BOTH_CLASSES, "mean error in a day's share", "largest")
    for corpus in ("bind", "vrwi"):
        days = lab_days(data, corpus, SPLIT)
        for name, fit in (
            ("lab model", None),
            ("evidence shift", calibrated(model, days, CALIBRATION_STEPS["evidence shift"])),
        ):
            tallies = tallied(model, days, fit)
            errors = np.abs([share_error([tally]) for tally in tallies])
            cells = *both_classes(tallies), points(errors.mean()), points(errors.max())
            yield row(f"{corpus}, {name}", str(len(tallies)), *cells)


def sites_table(data: Path) -> Iterator[str]:
    """The same people at every site, with the laboratory model and with each step that needs no labels."""
    model = bundled_model("belt")
    yield from header("Site", "balanced accuracy", "error in share", *CALIBRATION_STEPS, "median person's")
    for number, (name, (share, front_end)) in enumerate(SITES.items()):
        days = measured(f"site-{number}", partial(site_recordings, data, share, front_end))
        tallies = tallied(model, days)
        accuracy = score(tallies)["conversation"].figures["minute.balanced_accuracy"].value
        adapted = [tallied(model, days, calibrated(model, days, step)) for step in CALIBRATION_STEPS.values()]
        errors = [*map(share_error, (tallies, *adapted)), np.median([share_error([t]) for t in tallies])]
        yield row(name, f"{accuracy:.3f}", *(f"{100 * error:+.1f}" for error in errors))


def site_recordings(data: Path, share: float, front_end: Callable[[Wave], Wave]) -> list[Recording]:
    rng = np.random.default_rng(1)
    days = [lifelike(own, share, rng) for own in people(data)]
    return [replace(day, signals=belt_signals(front_end(whole_wave(day.signals)))) for day in days]


def episodes_table(data: Path) -> Iterator[str]:
    def chosen() -> list[Recording]:
        rng = np.random.default_rng(2)
        return [lifelike(own, rng.uniform(0.08, 0.5), rng) for own in people(data) for _ in range(3)]

    rows, labelled_s, was_found = [], [], []
    for day in measured("episodes", chosen):
        truth, found = Spans.of_seconds(day.conversation == 1), conversations(day)
        rows.append((len(truth), len(found), truth.length.sum(), found.length.sum()))
        labelled_s += list(truth.length / MS_PER_S)
        was_found += list(found.within(truth) > truth.length / 2)
    days = pd.DataFrame(rows, columns=["n", "n_found", "time", "time_found"]).query("n > 0")
    ratios = {
        "number of conversations": days.n_found / days.n,
        "mean length": (days.time_found / days.n_found) / (days.time / days.n),
    }
    yield from header("Figure", "Result")
    yield row("days, conversations", f"{len(days)}, {days.n.sum()}")
    for name, ratio in ratios.items():
        spread = ratio.sub(1).abs().quantile([0.5, 0.9])
        yield row(f"error in a day's {name}: median, 90th percentile", ", ".join(f"{e:.0%}" for e in spread))
    yield row(
        "rank correlation of days' minutes", f"{days.time.corr(days.time_found, method='spearman'):.2f}"
    )
    lengths = pd.cut(labelled_s, [0, 60, 120, DAY_S])
    for span, found in pd.Series(was_found).groupby(lengths, observed=True):
        yield row(f"found, of {len(found)} conversations of {span} s", f"{found.mean():.0%}")


def turns_table(data: Path) -> Iterator[str]:
    """Nobody marked who speaks. But partners take turns, so their marks should seldom overlap."""
    both_sets = [*recordings(data, "aarhus", SPLIT), *recordings(data, "bind", SPLIT)]
    kept = [r for r in both_sets if r.context not in ("booth", "film")]
    day_of = dict(zip((r.name for r in kept), measured("turns", lambda: kept), strict=True))
    rows = []
    for pair in partners(kept):
        start_s = round(max(r.intervals.start_s.min() for r in pair))
        end_s = round(min(r.intervals.end_s.max() for r in pair))
        marks = np.array([speaking(day_of[r.name])[start_s:end_s] for r in pair])
        correlation = np.corrcoef(marks)[0, 1] if marks.std(axis=1).all() else 0
        rows.append((pair[0].context, pair[0].group, marks.mean(), marks.all(axis=0).mean(), correlation))
    trials = pd.DataFrame(rows, columns=["context", "group", "share", "both", "correlation"])
    yield from header("Recordings", "Pairs", "marked as speaking", "both at once", "correlation")
    for context, own in trials.groupby("context"):
        figures = f"{own.share.mean():.0%}", f"{own.both.mean():.0%}", f"{own.correlation.mean():.2f}"
        yield row(str(context), str(own.group.nunique()), *figures)
    readers = [r for r in kept if r.context == "reading-in-unison"]
    found = np.mean([speaking(day_of[r.name])[day_of[r.name].speaking == 1].mean() for r in readers])
    yield row("reading-in-unison", str(len({r.group for r in readers})), f"{found:.0%}", "", "")


def silence_table(data: Path) -> Iterator[str]:
    yield from header("Set", "People", "false alarms", "the worst person's")
    for corpus, name in SILENT_SETS.items():
        tallies = tallied(bundled_model("belt"), silent_days(data, corpus, SPLIT))
        own = {t.participant: [u for u in tallies if u.participant == t.participant] for t in tallies}
        yield row(name, str(len(own)), false_alarms(tallies), f"{max(map(share_error, own.values())):.2f}")


def others_table(data: Path) -> Iterator[str]:
    yield from header("Figure", "Result")
    dancers = tallied(bundled_model("belt"), measured("dance", partial(recordings, data, "dance", SPLIT)))
    yield row(f"dancers: {', '.join(BOTH_CLASSES)}", ", ".join(both_classes(dancers)))
    for corpus in ("impedance", "office", "events"):
        days = measured(f"{corpus}-whole", partial(recordings, data, corpus, SPLIT))
        marks, labels = np.concatenate([(speaking(day), day.speaking) for day in days], axis=1)
        shares = ", ".join(f"{marks[labels == label].mean():.0%}" for label in (1, 0))
        yield row(f"{corpus}: marked as speaking, of speech and of other time", shares)
    patients = recordings(data, "bidmc", SPLIT)
    marked = pd.read_csv(data / "belt" / "bidmc" / "breaths.csv").query("rater == 1")
    tallies = []
    for patient, labelled in zip(patients, measured("bidmc", lambda: patients), strict=True):
        peaks = np.sort(marked.peak_s[marked.file == f"{patient.name}.csv.gz"])
        breaths = np.column_stack([np.full(len(peaks), np.nan), peaks, np.full(len(peaks), np.nan)])
        tallies.append(tally_breaths(breaths, labelled.day.times_s, labelled.day.screening.usable))
    errors = score_breaths([patient.group for patient in patients], tallies)
    for name in ("missed_percent", "spurious_percent"):
        yield row(f"breaths of {len(patients)} patients: {name}", f"{errors[name].value:.1f}")


@cache
def people(data: Path) -> list[list[Recording]]:
    """BinD's conversations face to face, and its film."""
    return by_person([r for r in recordings(data, "bind", SPLIT) if r.context != "booth"])


def lifelike(own: list[Recording], share: float, rng: np.random.Generator) -> Recording:
    """A day of one person's recordings, in which conversations are about as long as in daily life."""
    mean_pause_s = MEAN_CONVERSATION_S * (1 - share) / share
    blocks, left_s = [], float(DAY_S)
    while True:
        pause_s = SHORTEST_PAUSE_S + rng.exponential(mean_pause_s - SHORTEST_PAUSE_S)
        talk_s = max(30, rng.gamma(1.5, MEAN_CONVERSATION_S / 1.5))
        if pause_s + talk_s + SHORTEST_PAUSE_S > left_s:  # every day is as long, so people count alike
            return joined(own[0], [*blocks, excerpt(own, "quiet", left_s, rng)])
        blocks += [excerpt(own, "quiet", pause_s, rng), excerpt(own, "conversation", talk_s, rng)]
        left_s -= pause_s + talk_s


def excerpt(own: list[Recording], label: str, length_s: float, rng: np.random.Generator) -> tuple[Wave, str]:
    """From a random point of the time with this label. It goes round again if that is too short."""
    parts = [
        faded(whole_wave(r.signals)[round(span.start_s) * RATE_HZ : round(span.end_s) * RATE_HZ])
        for r in own
        for span in r.intervals[r.intervals.label == label].itertuples()
    ]
    wave = np.concatenate(parts)
    samples = rng.integers(len(wave)) + np.arange(round(length_s) * RATE_HZ)
    return faded(wave.take(samples, mode="wrap")), label


def judged(labelled: LabelledDay) -> tuple[Spans, pd.DataFrame]:
    verdicts = network.classify(labelled.day, bundled_model("belt"), None)
    screening, breaths = judged_breaths(labelled.day, verdicts)
    return Spans.of_seconds(screening.usable), breaths


def conversations(labelled: LabelledDay) -> Spans:
    usable, breaths = judged(labelled)
    day = (0, len(labelled.conversation) * MS_PER_S)
    return find_episodes(breaths, usable, day, DailySettings().max_pause_s).spans


def speaking(labelled: LabelledDay) -> NDArray[np.bool_]:
    """The seconds that mostly lie in speaking breaths."""
    _, breaths = judged(labelled)
    starts = np.arange(len(labelled.speaking)) * MS_PER_S
    spoken = breath_spans(breaths[breaths.speaking])
    return spoken.within(Spans(starts, starts + MS_PER_S)) > MS_PER_S / 2


def share_error(tallies: list[DayTally]) -> float:
    """The share of conversation that was found, less the share that was labelled."""
    own = [tally.questions["conversation"] for tally in tallies]
    return sum(t.found_minutes - t.labelled_minutes for t in own) / sum(t.scored_minutes for t in own)


def points(share: float) -> str:
    return f"{100 * share:.1f}"


if __name__ == "__main__":
    main()
