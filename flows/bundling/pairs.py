"""Train the pair model on the `train` split.

    python -m breathtalk.flows.bundling.pairs DATA [--out catalog/bundled] [--steps N]

Its probabilities are fitted on networks that never saw the pairs concerned, as will be so in use.
The `dev` split is only scored, for the model's card.
"""

import argparse
import math
from collections import defaultdict
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pandas as pd

from breathtalk.catalog.models import SUFFIX, model_to_bytes
from breathtalk.flows.bundling.credits import BELT_SOURCES
from breathtalk.flows.bundling.lab_days import whole_wave
from breathtalk.flows.bundling.recordings import Recording, read_corpus
from breathtalk.schemas.model import Arrays, Model, ModelCard
from breathtalk.schemas.signals import RATE_HZ, RESPIRATION
from breathtalk.tasks.folds import deal_folds
from breathtalk.tasks.pairs.calibration import figures, fit_scale, trial_pieces
from breathtalk.tasks.pairs.dialogues import Dialogue
from breathtalk.tasks.runs import runs
from breathtalk.tasks.simulate import DayPlan, simulate_day
from breathtalk.tasks.simulate.body import with_partner

NAME = "pairs"
FOLDS = 3
STEPS = 1500  # with many more, it learns the recordings by heart

_CORPORA = ("bind", "aarhus")
_SECOND_BELTS = "abdomen"  # of some of BinD's recordings, under the same names
# Of a second in training, by kind. Aarhus's count for more, as they are few and show another belt.
_WEIGHTS = {"face-to-face": 1.5, "booth": 1.0, "chat": 3.0, "reading-in-turns": 1.5}
_LIFELIKE = ("face-to-face", "chat")  # the kinds that the probability is fitted and scored on
_SIMULATED_PAIRS, _SIMULATED_WEIGHT = 12, 0.5
_SHORTEST_S = 130  # a dialogue must hold a training excerpt at any speed
_VALIDATION = (
    "Pieces of true and of shifted partners, with the clocks' offset known. Plain names are of the train "
    f"split, in {FOLDS} folds by pair, and held_out is the dev split. face-to-face is BinD; chat is Aarhus."
)
_LIMITS = [
    "For research use only, as its training data is.",
    "It learnt from seated pairs in two laboratories, and is not validated on couples at home.",
    "It is untested on three or more people in one conversation.",
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds belt/bind and the others")
    parser.add_argument("--out", type=Path, default=Path("catalog/bundled"))
    parser.add_argument("--steps", type=int, default=STEPS)
    options = parser.parse_args()
    folder = options.data / "belt"
    model = pair_model(read_dialogues(folder, "train"), read_dialogues(folder, "dev"), options.steps)
    options.out.mkdir(parents=True, exist_ok=True)
    (options.out / f"{NAME}{SUFFIX}").write_bytes(model_to_bytes(model))
    print(model.id, model.parameters, model.card.figures, sep="\n")


def read_dialogues(folder: Path, split: str) -> list[Dialogue]:
    """The conversations that have both partners. Their files share a group and a suffix, such as `_S5`."""
    second_belts = {recording.name: recording for recording in read_corpus(folder / _SECOND_BELTS, split)}
    trials: dict[tuple[str, str], list[list[Recording]]] = defaultdict(list)
    for corpus in _CORPORA:
        for recording in read_corpus(folder / corpus, split):
            if recording.context in _WEIGHTS:
                second = [second_belts[recording.name]] if recording.name in second_belts else []
                trials[recording.group, recording.name.rpartition("_")[2]].append([recording, *second])
    return [_dialogue(*partners) for partners in trials.values() if len(partners) == 2]


def pair_model(dialogues: list[Dialogue], tests: list[Dialogue], steps: int) -> Model:
    """Train the network, and fit its scale.

    Args:
        dialogues: Those to learn from.
        tests: Those of other pairs, which are only scored.
        steps: How many batches each network learns from.
    """
    from breathtalk.tasks.pairs.training import train_network  # needs PyTorch

    fold_of = deal_folds(sorted(dialogue.pair for dialogue in dialogues), FOLDS)
    simulated, by_fold = _simulated_dialogues(), []
    for fold in range(FOLDS):
        others = [dialogue for dialogue in dialogues if fold_of[dialogue.pair] != fold]
        own = [dialogue for dialogue in dialogues if fold_of[dialogue.pair] == fold]
        by_fold.append(_pieces(own, train_network(others + simulated, steps, seed=0)))
    pieces = pd.concat(by_fold, ignore_index=True)
    scale = fit_scale(pieces)

    weights = train_network(dialogues + simulated, steps, seed=0)
    held_out = figures(_pieces(tests, weights), scale)
    card = ModelCard(
        summary="Whether two people in conversation talk with each other, from their chest belts.",
        data=[BELT_SOURCES[corpus] for corpus in _CORPORA],
        validation=_VALIDATION,
        figures=figures(pieces, scale) | {f"held_out.{name}": value for name, value in held_out.items()},
        limits=_LIMITS,
    )
    return Model(NAME, {"steps": steps, "scale": asdict(scale)}, weights, card)


def _dialogue(first: list[Recording], second: list[Recording]) -> Dialogue:
    """The time that is labelled for both partners, given the recordings of each one's belts."""
    start_s = math.ceil(max(recording.intervals.start_s.min() for recording in first + second))
    end_s = math.floor(min(recording.intervals.end_s.max() for recording in first + second))
    shared = slice(start_s * RATE_HZ, end_s * RATE_HZ)
    own, partners = ([whole_wave(belt.signals)[shared] for belt in belts] for belts in (first, second))
    kind = first[0].context
    return Dialogue(first[0].group, kind, _WEIGHTS[kind], (own, partners))


def _simulated_dialogues() -> list[Dialogue]:
    """Partners who take turns strictly, and share nothing else. They are only learnt from, never scored."""
    dialogues = []
    for pair in range(_SIMULATED_PAIRS):
        # No test or demo has these seeds.
        first = DayPlan(hours=1, seed=1000 + pair, conversation_share=0.6, accelerometer=False)
        first = replace(first, coupling_s=first.coupling_s if pair % 2 else None)
        second = replace(first, seed=2000 + pair, partner=first)
        waves = [simulate_day(plan).samples[RESPIRATION].to_numpy(float) for plan in (first, second)]
        for start_s, end_s in runs(with_partner(second)):
            if end_s - start_s >= _SHORTEST_S:
                own, partners = ([wave[start_s * RATE_HZ : end_s * RATE_HZ]] for wave in waves)
                dialogues.append(
                    Dialogue(f"simulated-{pair}", "simulated", _SIMULATED_WEIGHT, (own, partners))
                )
    return dialogues


def _pieces(dialogues: list[Dialogue], weights: Arrays) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    lifelike = [dialogue for dialogue in dialogues if dialogue.kind in _LIFELIKE]
    return pd.concat([trial_pieces(dialogue, weights, rng) for dialogue in lifelike], ignore_index=True)


if __name__ == "__main__":
    main()
