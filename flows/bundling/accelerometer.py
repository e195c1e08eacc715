"""Train the default accelerometer model on the `train` split. The `dev` split is only scored.

python -m breathtalk.flows.bundling.accelerometer DATA [--out catalog/bundled]
"""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from breathtalk.catalog.models import SUFFIX, model_to_bytes
from breathtalk.flows.bundling.recordings import Recording, read_corpus
from breathtalk.schemas.belt import UNKNOWN
from breathtalk.schemas.model import DataSource, Model, ModelCard
from breathtalk.schemas.settings.processing import QualitySettings
from breathtalk.tasks.accelerometer import methods
from breathtalk.tasks.accelerometer.transfer import auc
from breathtalk.tasks.accelerometer.windows import LabelledAxes, accelerometer_day
from breathtalk.tasks.folds import deal_folds

FOLDS = 5
# Few of the clips are talk, so talk seldom gets a high probability: a second counts in full from 0.5.
_UNSURE = (0.1, 0.5)
_LABELS = {"speech": 1, "singing": UNKNOWN}  # singing is too like talking to teach either class
_SOURCE = DataSource(name="Edinburgh PDIoT", credit="specknet/pdiot-data", terms="No licence stated")
_LIMITS = [
    "Not validated on free living. It learnt from 30 s clips of one acted activity each, by 33 people.",
    "It has not seen desk work, driving, housework, lying down, listening or turn-taking.",
    "It learnt from one make of sensor, stuck on the lower ribs. No other make or place is validated.",
    "Walking is not judged, since nobody in its data talks while walking.",
    "It misses up to a third of steady talk, and takes singing and some eating, fidgeting and rest for talk.",
    "Its minutes are not interchangeable with a belt's.",
]


def main() -> None:
    """Train the model that the command line asks for, and write its file."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds accelerometer/respeck")
    parser.add_argument("--out", type=Path, default=Path("catalog/bundled"))
    options = parser.parse_args()
    recordings, tests = (read_corpus(options.data / "accelerometer" / "respeck", s) for s in ("train", "dev"))
    days = [labelled_movement(recording) for recording in recordings]
    model, models = fit_bundled(days), held_out_models(days, fit_bundled)
    speech = [methods.classify(labelled.day, m) for labelled, m in zip(days, models, strict=True)]
    card = ModelCard(
        summary=model.card.summary,
        data=[_SOURCE],
        validation=f"By sitting or standing clip. Plain names are of the train split, in {FOLDS} folds by "
        "person. held_out is the dev split.",
        figures=clip_figures(recordings, speech) | held_out_figures(tests, model),
        limits=_LIMITS,
    )
    options.out.mkdir(parents=True, exist_ok=True)
    (options.out / f"accelerometer{SUFFIX}").write_bytes(model_to_bytes(replace(model, card=card)))
    print(model.id, card.figures, sep="\n")


def fit_bundled(days: Sequence[LabelledAxes]) -> Model:
    """The default method, with the range of probabilities that suits these clips."""
    model = methods.fit(days, "nonlinear")
    return replace(model, parameters=model.parameters | {"unsure": list(_UNSURE)})


def labelled_movement(recording: Recording) -> LabelledAxes:
    """A recording as the methods take it, with each clip's label on its seconds."""
    labels = np.full(recording.signals.seconds, UNKNOWN, np.int8)
    for clip in recording.intervals.itertuples():
        labels[round(clip.start_s) : round(clip.end_s)] = _LABELS.get(clip.label, 0)
    day = accelerometer_day(recording.signals, QualitySettings())
    return LabelledAxes(recording.person, recording.group, day, labels)


def held_out_models(days: Sequence[LabelledAxes], fit: Callable[[list[LabelledAxes]], Model]) -> list[Model]:
    """For each day, a model that has not seen its group."""
    fold_of = deal_folds(sorted(day.group for day in days), FOLDS)
    models = [fit([day for day in days if fold_of[day.group] != fold]) for fold in range(FOLDS)]
    return [models[fold_of[day.group]] for day in days]


def held_out_figures(tests: Sequence[Recording], model: Model) -> dict[str, float]:
    """The `clip_figures` of other people, named as on the card."""
    speech = [methods.classify(labelled_movement(recording).day, model) for recording in tests]
    return {f"held_out.{name}": value for name, value in clip_figures(tests, speech).items()}


def clip_figures(recordings: Sequence[Recording], speech: Sequence[methods.Speech]) -> dict[str, float]:
    """How clips rank by their share of speaking, and the mean share for each activity."""
    rows = []
    for recording, found in zip(recordings, speech, strict=True):
        for clip in recording.intervals.query("context in ('sitting', 'standing')").itertuples():
            span = slice(round(clip.start_s), round(clip.end_s))
            usable_s = found.screening.usable[span].sum()
            rows.append((clip.label, found.speaking_s[span].sum() / max(usable_s, 1)))
    clips = pd.DataFrame(rows, columns=["label", "share"])
    rivals = {
        "auc_quiet": clips.query("label in ('speech', 'quiet')"),
        "auc_all": clips.query("label != 'singing'"),
    }
    ranking = {name: auc(c.share.to_numpy(), (c.label == "speech").to_numpy()) for name, c in rivals.items()}
    shares = clips.groupby("label").share.mean().add_prefix("speaking_share.")
    return {name: round(float(value), 3) for name, value in (ranking | shares.to_dict()).items()}


if __name__ == "__main__":
    main()
