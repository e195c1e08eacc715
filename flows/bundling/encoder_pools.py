"""What the networks learn from each corpus, and how much of each they see."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from breathtalk.flows.bundling.lab_days import second_labels, whole_wave
from breathtalk.flows.bundling.recordings import Recording
from breathtalk.schemas.belt import UNKNOWN
from breathtalk.schemas.model import Arrays
from breathtalk.schemas.signals import RATE_HZ
from breathtalk.tasks.belt.encoder.augmentation import Wave
from breathtalk.tasks.belt.encoder.examples import Material, Pool, Source
from breathtalk.tasks.belt.encoder.inputs import WAVE_RATE_HZ
from breathtalk.tasks.belt.encoder.partners import Dialogues, Pair, with_speech_labels
from breathtalk.tasks.belt.encoder.reticence import mostly_listening
from breathtalk.tasks.belt.waveform import bridged, halved_rate
from breathtalk.tasks.simulate import DayPlan, Event, simulate_day, simulated_signals

_SHORTEST_S = 130
_SHARES = {
    "face-to-face": 0.13,
    "booth": 0.11,
    "listening": 0.05,
    "film": 0.30,
    "chat": 0.04,
    "reading-in-turns": 0.04,
    "reading-in-unison": 0.035,
    "office": 0.03,
    "driving": 0.04,
    "walking": 0.02,
    "events": 0.03,
    "exercise": 0.07,
    "marsh": 0.07,
    "simulated": 0.07,
}
_ANCHOR_SHARES = {"reading-in-unison": 0.25, "film": 0.5, "exercise": 0.125, "marsh": 0.125}
_ANCHOR_DOUBT = 0.03  # a reader pauses, and a viewer mutters
# Aarhus is small, so it counts for less, and is disturbed a little lest it be learnt by heart.
_DIALOGUES = {
    "bind": Dialogues([], batch=8, weight=1.0, disturbance=0.0),
    "aarhus": Dialogues([], batch=2, weight=0.3, disturbance=0.1),
}
_SIMULATED_PEOPLE = 60
_LONG_TALKS, _LISTENING_KEPT = ("face-to-face", "booth"), 0.35
_MOVING_CORPORA, _MOVING_CONTEXTS = ("walking", "events"), ("walking", "running", "mixed")
_MOVEMENT_PIECE_S = 300


def dialogues(recordings: list[Recording]) -> list[Dialogues]:
    """The partners of each corpus that has them."""
    pairs = _pairs(recordings)
    return [
        replace(settings, pairs=[pair for kind in pairs[corpus].values() for pair in kind])
        for corpus, settings in _DIALOGUES.items()
        if pairs[corpus]
    ]


def anchor_pools(recordings: list[Recording]) -> list[Pool]:
    """Recordings that are speech throughout, or silence."""
    sources = _sources_by_kind(recordings)
    pools = []
    for kind, share in _ANCHOR_SHARES.items():
        softened = [
            replace(source, speaking=source.speaking.clip(_ANCHOR_DOUBT, 1 - _ANCHOR_DOUBT))
            for source in sources[kind]
        ]
        pools.append(Pool(softened, share))
    return [pool for pool in pools if pool.sources]


def material(recordings: list[Recording], teachers: list[Arrays]) -> Material:
    """Every kind of recording. The `teachers` model-label conversations with who speaks when."""
    sources = _sources_by_kind(recordings)
    for kinds in _pairs(recordings).values():
        sources |= {kind: with_speech_labels(pairs, teachers) for kind, pairs in kinds.items()}
    sources["simulated"] = [_simulated(seed) for seed in range(_SIMULATED_PEOPLE)]
    sources["listening"] = [_listening(source) for kind in _LONG_TALKS for source in sources[kind]]
    pools = [Pool(sources[kind], share) for kind, share in _SHARES.items() if sources[kind]]
    return Material(pools, movements(recordings))


def movements(recordings: list[Recording]) -> list[Wave]:
    """Real signals of a moving trunk: every axis of an accelerometer, and the belts of people in motion."""
    found = []
    for recording in recordings:
        if recording.corpus in _MOVING_CORPORA or recording.context in _MOVING_CONTEXTS:
            worn = slice(round(recording.intervals.start_s.min()), round(recording.intervals.end_s.max()))
            for channel in recording.signals.channels.values():
                values = channel.values[worn.start * RATE_HZ : worn.stop * RATE_HZ]
                wave = halved_rate(bridged(values, np.ones(len(values) // RATE_HZ, bool)))
                found += np.array_split(wave, max(1, round(len(wave) / WAVE_RATE_HZ / _MOVEMENT_PIECE_S)))
    return found


def _listening(source: Source) -> Source:
    wave = mostly_listening(source.wave, source.speaking, _LISTENING_KEPT)
    return Source(wave, np.ones(len(wave)), np.full(len(wave), np.nan), source.person)


def _kind(recording: Recording) -> str:
    return recording.context if recording.corpus in _DIALOGUES else recording.corpus


def _sources_by_kind(recordings: list[Recording]) -> dict[str, list[Source]]:
    sources: dict[str, list[Source]] = defaultdict(list)
    for recording in recordings:
        sources[_kind(recording)] += _sources(recording)
    return sources


def _pairs(recordings: list[Recording]) -> dict[str, dict[str, list[Pair]]]:
    """Partners in conversation, by corpus and kind of recording."""
    pairs: dict[str, dict[str, list[Pair]]] = defaultdict(lambda: defaultdict(list))
    for first, second in partners(recordings):
        # Both must start at the same moment, though their labels may not.
        start_s = max(first.intervals.start_s.min(), second.intervals.start_s.min())
        both = [replace(r, intervals=r.intervals.assign(start_s=start_s)) for r in (first, second)]
        sources = [source for recording in both for source in _sources(recording)]
        if len(sources) == 2:
            pairs[first.corpus][_kind(first)].append((sources[0], sources[1]))
    return pairs


def partners(recordings: list[Recording]) -> list[tuple[Recording, Recording]]:
    """The two sides of each conversation. Their files share a group and a suffix, such as `_S5`."""
    trials: dict[tuple[str, str], list[Recording]] = defaultdict(list)
    for recording in recordings:
        if recording.corpus in _DIALOGUES and recording.intervals.label.iloc[0] == "conversation":
            trials[recording.group, recording.name.rpartition("_")[2]].append(recording)
    return [(sides[0], sides[1]) for sides in trials.values() if len(sides) == 2]


def _sources(recording: Recording) -> list[Source]:
    """One for each labelled interval, or one for all where the labels are points."""
    wave, rows = halved_rate(whole_wave(recording.signals)), recording.intervals
    labels = second_labels(recording)[:, (np.arange(len(wave)) / WAVE_RATE_HZ).astype(int)]
    conversation, speaking = np.where(labels == UNKNOWN, np.nan, labels)
    spans = rows[["start_s", "end_s"]].to_numpy()
    if recording.context == "point":
        spans = np.array([[spans.min(), spans.max()]])
    spans = spans[np.diff(spans).ravel() >= _SHORTEST_S]
    parts = [slice(start, stop) for start, stop in (spans * WAVE_RATE_HZ).astype(int)]
    sources = [Source(wave[part], conversation[part], speaking[part], recording.person) for part in parts]
    if recording.abdomen is None:
        return sources
    abdomen = np.resize(halved_rate(whole_wave(recording.abdomen)), len(wave))
    return [replace(source, abdomen=abdomen[part]) for source, part in zip(sources, parts, strict=True)]


def _simulated(seed: int) -> Source:
    """The only recordings in which every breath's label is known, and people talk as they walk."""
    plan = DayPlan(
        hours=0.3,
        seed=1000 + seed,
        conversation_share=0.7,
        accelerometer=False,
        coupling_s=None,
        events=(Event("walking", 0, 240),),
    )
    day = simulate_day(plan)
    wave = halved_rate(whole_wave(simulated_signals(day)))
    # Reading aloud and lecturing take slower breaths than the simulator's chat.
    positions = np.arange(0, len(wave) - 1, np.random.default_rng(seed).uniform(0.55, 1.1))
    wave, times = np.interp(positions, np.arange(len(wave)), wave), positions / WAVE_RATE_HZ
    breaths = day.breaths.iloc[(np.searchsorted(day.breaths.start_s, times, "right") - 1).clip(0)]
    return Source(wave, breaths.in_conversation.to_numpy(float), breaths.speaking.to_numpy(float))
