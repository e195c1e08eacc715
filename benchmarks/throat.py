"""Accuracy of the throat classifiers on public sound, and the speed and memory of a long recording.

    python benchmarks/throat.py accuracy SOUND_FOLDER    # holds vocal/ and throat-swallow/
    python benchmarks/throat.py speed [--minutes 30] [--rate 44100] [--format FLAC]

The grid search and every threshold are fitted inside each fold. No model is kept.
"""

import argparse
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile

from breathtalk.schemas.settings.throat import ThroatSettings, ThroatTraining
from breathtalk.schemas.sound import CLIP_S, ClipQuality, Clips, LabelledClips
from breathtalk.tasks.throat.classification import classify
from breathtalk.tasks.throat.clips import screen_clips
from breathtalk.tasks.throat.features import describe_clip
from breathtalk.tasks.throat.training import fit_throat
from breathtalk.tasks.throat.validation import Protocol, held_out_sets, score_activities, validate_fold

TARGET_F1 = 0.80
DEFAULTS = ThroatSettings()
DESIGNS = [("svm", "all"), ("svm", "paper"), ("bayes", "all"), ("neighbours", "all")]


def load(
    folder: Path, starts_s: list[float], person: str = "person", length_s: float = CLIP_S
) -> LabelledClips:
    index, parts = pd.read_csv(folder / "clips.csv", dtype=str), []
    for name, start_s in product(index.file, starts_s):
        samples, rate_hz = soundfile.read(folder / name, dtype="float32")
        parts.append(describe_clip(samples[int(start_s * rate_hz) :][: int(length_s * rate_hz)], rate_hz))
    clips = Clips.joined(parts)
    usable = screen_clips(clips, DEFAULTS) == ClipQuality.OK
    print(f"{folder.name}: {len(clips)} clips of up to {length_s} s, {(~usable).sum()} screened out")
    columns = (index[name].to_numpy(str).repeat(len(starts_s)) for name in ("label", person, person, "file"))
    return LabelledClips(clips.features, clips.duration_s, *columns)[usable]


def validate(title: str, clips: LabelledClips, protocol: Protocol, design: tuple[str, str]) -> float:
    training = ThroatTraining.model_validate({"classifier": design[0], "features": design[1]})
    settings = ThroatSettings(training=training)
    rows = [validate_fold(clips, test, protocol, settings) for test in held_out_sets(clips, protocol, 10)]
    figures = score_activities(pd.concat(rows)).figures
    texts = [
        f"{name} {e.value:.3f}" + (f" ({e.low:.2f} to {e.high:.2f})" if e.low is not None else "")
        for name, e in figures.items()
        if e.value is not None and ("." not in name or (name.endswith(".f1") and design == DESIGNS[0]))
    ]
    print(f"  {title}, {' on '.join(design)} features: {', '.join(texts)}", flush=True)
    return figures["macro_f1"].value or 0


def unheard_classes(clips: LabelledClips) -> None:
    shares = {}
    for name in np.unique(clips.label):
        unheard = clips.label == name
        model = fit_throat(clips[~np.isin(clips.person, clips.person[unheard])], DEFAULTS.training)
        shares[name] = (classify(clips.features[unheard], model, DEFAULTS).quality != ClipQuality.OK).mean()
    print("  unknown, of a class left out of training:", ", ".join(f"{n} {s:.2f}" for n, s in shares.items()))


def accuracy(folder: Path) -> bool:
    vocal = load(folder / "vocal", [0])
    f1 = [validate("10 folds by person", vocal, "participant", design) for design in DESIGNS]
    unheard_classes(vocal)
    # Laughs are longer than all its other files, which continuous recordings would not give away.
    validate("10 folds by person", load(folder / "vocal", [0], length_s=1.8), "participant", DESIGNS[0])
    swallow = load(folder / "throat-swallow", [2.5, 7.5], person="placement")  # events are near 5 s and 10 s
    one_person = replace(swallow, person=np.full(len(swallow), "1"), group=swallow.bout)
    for design in DESIGNS:
        validate("10 folds by file", one_person, "participant", design)
    validate("at the other placement", swallow, "participant", DESIGNS[0])
    validate("given 3 clips of each class from there", swallow, "personal", DESIGNS[0])
    strange = classify(swallow.features, fit_throat(vocal, DEFAULTS.training), DEFAULTS).quality
    print(f"  unknown to a model of vocal: {(strange != ClipQuality.OK).mean():.2f}")
    return f1[0] >= TARGET_F1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("accuracy").add_argument("folder", type=Path)
    options = parser.parse_args()
    raise SystemExit(not accuracy(options.folder))


if __name__ == "__main__":
    main()
