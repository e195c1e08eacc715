"""Train the waveform network several times: on everyone, and with each fold of people left out."""

import hashlib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from breathtalk.flows.bundling import encoder_pools, lab_days
from breathtalk.flows.bundling.recordings import Recording
from breathtalk.schemas.model import Arrays
from breathtalk.schemas.signals import RESPIRATION
from breathtalk.tasks.belt import encoder
from breathtalk.tasks.belt.encoder.network import SPEECH_PREFIX
from breathtalk.tasks.folds import deal_folds

FOLDS = 3
STEPS = 6000
# These sets have a belt of their own and no conversation, so a network could learn the belt.
# Each is left out whole, which shows whether it has.
_FOLD_OF_SET = {"exercise": 0, "office": 0, "marsh": 1, "walking": 1, "driving": 2, "events": 2}
_TEACHERS = 2
_TEACHER_STEPS, _SPEECH_STEPS = 0.25, 0.6  # for each step of the wide network


@dataclass(frozen=True)
class Networks:
    """The weights that ship, and for each person those of a network that never saw them."""

    final: Arrays
    held_out: list[Arrays]  # by fold
    fold_of: dict[str, int]  # by group

    def blind_to(self, recording: Recording) -> Arrays:
        return self.held_out[self.fold_of[recording.group]]


def train_networks(recordings: list[Recording], steps: int, work: Path, workers: int) -> Networks:
    """Networks that the same code has already made from the same recordings are taken from `work`."""
    fold_of = _folds(recordings)
    # The last part leaves nobody out.
    parts = [[r for r in recordings if fold_of[r.group] != fold] for fold in range(FOLDS + 1)]
    with ProcessPoolExecutor(workers) as pool:
        futures = [pool.submit(_kept_or_trained, part, steps, work) for part in parts]
        *held_out, final = (future.result() for future in futures)
    return Networks(final, held_out, fold_of)


def _folds(recordings: list[Recording]) -> dict[str, int]:
    corpus_of = {recording.group: recording.corpus for recording in recordings}
    dealt = deal_folds(sorted(corpus_of), FOLDS)
    return {group: _FOLD_OF_SET.get(corpus_of[group], fold) for group, fold in dealt.items()}


def _kept_or_trained(recordings: list[Recording], steps: int, work: Path) -> Arrays:
    saved = work / f"{steps}-{_digest(recordings)}.npz"
    if not saved.exists():
        weights = _trained(recordings, steps)
        work.mkdir(parents=True, exist_ok=True)
        np.savez(saved, allow_pickle=False, **weights)
    with np.load(saved) as arrays:
        return dict(arrays)


def _digest(recordings: list[Recording]) -> str:
    """Changes with the recordings, their labels, and the code that trains on them."""
    digest = hashlib.sha256()
    for path in (
        *sorted(Path(encoder.__file__).parent.glob("*.py")),
        Path(encoder_pools.__file__),
        Path(__file__),
    ):
        digest.update(path.read_bytes())
    for recording in recordings:
        digest.update(recording.signals.channels[RESPIRATION].values.tobytes())
        digest.update(lab_days.second_labels(recording).tobytes())
    return digest.hexdigest()[:16]


def _trained(recordings: list[Recording], steps: int) -> Arrays:
    from breathtalk.tasks.belt.encoder.training import train_network, train_speech_network  # needs PyTorch

    dialogues, anchors = encoder_pools.dialogues(recordings), encoder_pools.anchor_pools(recordings)
    teachers = [
        train_speech_network(dialogues, anchors, [], round(_TEACHER_STEPS * steps), seed)
        for seed in range(_TEACHERS)
    ]
    pools = encoder_pools.encoder_pools(recordings, teachers)
    speech = train_speech_network(dialogues, anchors, pools, round(_SPEECH_STEPS * steps), seed=0)
    wide = train_network(pools, steps, seed=0)
    return wide | {SPEECH_PREFIX + name: array for name, array in speech.items()}
