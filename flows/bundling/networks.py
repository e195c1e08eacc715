"""Train the waveform network twice: on everyone, and with a third of the people left out."""

import hashlib
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

from breathtalk.flows.bundling import encoder_pools, lab_days
from breathtalk.flows.bundling.recordings import Recording
from breathtalk.schemas.model import Arrays
from breathtalk.tasks.belt import encoder
from breathtalk.tasks.belt.encoder.network import SPEECH_PREFIX
from breathtalk.tasks.folds import deal_folds

STEPS = 6000
_PARTS = 3  # of the people, one of which is left out
# These sets have a belt of their own and no conversation, so a network could learn the belt.
# Some are left out whole, which shows whether it has.
_SETS_LEFT_OUT, _SETS_KEPT = ("exercise", "office"), ("marsh", "walking", "driving", "events")
_TEACHERS = 2
_TEACHER_STEPS, _SPEECH_STEPS = 0.25, 0.6  # for each step of the wide network
_BLIND_STEPS = 0.6  # those networks have fewer people to learn from


@dataclass(frozen=True)
class Networks:
    """The weights that ship, and those of networks that never saw some of the people."""

    final: Arrays
    blind: Arrays
    unseen: list[Recording]  # by `blind`


def train_networks(recordings: list[Recording], steps: int, work: Path, workers: int) -> Networks:
    """Train the teachers, and then the networks that ship and the blind ones.

    Args:
        recordings: All of the `train` split.
        steps: Of the wide network that ships. The others' are in proportion.
        work: Keeps each network, and gives back any that the same code has made from the same recordings.
        workers: How many networks to train at once.
    """
    left_out = _groups_left_out(recordings)
    seen = [recording for recording in recordings if recording.group not in left_out]
    unseen = [recording for recording in recordings if recording.group in left_out]
    with ProcessPoolExecutor(workers) as pool:
        teach = partial(_teacher, recordings, round(_TEACHER_STEPS * steps), work)
        teachers = list(pool.map(teach, range(_TEACHERS)))
        final = pool.submit(_both_networks, recordings, teachers, steps, work)
        blind = pool.submit(_both_networks, seen, teachers, round(_BLIND_STEPS * steps), work)
        return Networks(final.result(), blind.result(), unseen)


def _groups_left_out(recordings: list[Recording]) -> set[str]:
    corpus_of = {recording.group: recording.corpus for recording in recordings}
    left_out = set()
    for group, part in deal_folds(sorted(corpus_of), _PARTS).items():
        if corpus_of[group] in _SETS_LEFT_OUT or (part == 0 and corpus_of[group] not in _SETS_KEPT):
            left_out.add(group)
    return left_out


def _teacher(recordings: list[Recording], steps: int, work: Path, seed: int) -> Arrays:
    """It only labels the turns of the people whom a network learns from, so the blind ones share it."""

    def train() -> Arrays:
        from breathtalk.tasks.belt.encoder.training import train_speech_network  # needs PyTorch

        dialogues, anchors = encoder_pools.dialogues(recordings), encoder_pools.anchor_pools(recordings)
        return train_speech_network(dialogues, anchors, None, steps, seed)

    return _kept_or_trained(work / f"teacher{seed}-{steps}-{_digest(recordings)}.npz", train)


def _both_networks(recordings: list[Recording], teachers: list[Arrays], steps: int, work: Path) -> Arrays:
    """The wide network and the speech network, as one set of weights."""
    material = cache(partial(encoder_pools.material, recordings, teachers))

    def train_wide() -> Arrays:
        from breathtalk.tasks.belt.encoder.training import train_network

        return train_network(material(), steps, seed=0)

    def train_speech() -> Arrays:
        from breathtalk.tasks.belt.encoder.training import train_speech_network

        dialogues, anchors = encoder_pools.dialogues(recordings), encoder_pools.anchor_pools(recordings)
        return train_speech_network(dialogues, anchors, material(), round(_SPEECH_STEPS * steps), seed=0)

    ending = f"{steps}-{_digest(recordings, teachers)}.npz"
    wide = _kept_or_trained(work / f"wide-{ending}", train_wide)
    speech = _kept_or_trained(work / f"speech-{ending}", train_speech)
    return wide | {SPEECH_PREFIX + name: array for name, array in speech.items()}


def _kept_or_trained(saved: Path, train: Callable[[], Arrays]) -> Arrays:
    if not saved.exists():
        weights = train()
        saved.parent.mkdir(parents=True, exist_ok=True)
        np.savez(saved, allow_pickle=False, **weights)
    with np.load(saved) as arrays:
        return dict(arrays)


def _digest(recordings: list[Recording], teachers: Sequence[Arrays] = ()) -> str:
    """Changes with the recordings, their labels, the teachers, and the code that trains on them."""
    digest = hashlib.sha256()
    code = [*sorted(Path(encoder.__file__).parent.glob("*.py")), Path(encoder_pools.__file__), Path(__file__)]
    for path in code:
        digest.update(path.read_bytes())
    for recording in recordings:
        for signals in filter(None, (recording.signals, recording.abdomen)):
            for channel in signals.channels.values():
                digest.update(channel.values.tobytes())
        digest.update(lab_days.second_labels(recording).tobytes())
    for teacher in teachers:
        digest.update(teacher["output.kernel"].tobytes())
    return digest.hexdigest()[:16]
