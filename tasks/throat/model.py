"""A throat model: how it is fitted, what it says of clips, and how it is cross-validated.

`participant` and `sample` are BodyScope's protocols. `personal` lies between them: a model of other
people is given a new person's first few clips of each class, and is scored on their other bouts.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Literal

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray
from scipy.special import log_softmax, softmax

from breathtalk.schemas import sound
from breathtalk.schemas.errors import InputError
from breathtalk.schemas.model import Model, ModelCard
from breathtalk.schemas.settings.processing import ThroatSettings, ThroatTraining
from breathtalk.tasks.folds import deal_folds
from breathtalk.tasks.intervals import Estimate, estimates
from breathtalk.tasks.throat import classifiers
from breathtalk.tasks.throat.classifiers import Choice, Floats, Points, points
from breathtalk.tasks.throat.clips import screen_clips

_SEARCH_FOLDS = 5
_FAMILIAR_SHARE = 0.95
_NO_SCORE = -1e3  # of a class that a fold's training clips lack

_BLOCK_CLIPS = 1000  # bounds the memory for distances

Protocol = Literal["participant", "sample", "personal"]


def fit_throat(labelled: sound.LabelledClips, settings: ThroatTraining) -> Model:
    """Train a model. Every choice is made on the clips given, so cross-validating this nests the search.

    Args:
        labelled: The clips of all people.
        settings: Which classifier and features, and what to search among.
    """
    clips = _evenly_thinned(labelled, settings.max_clips)
    names, classes = np.unique(clips.label, return_inverse=True)
    if len(names) < 2:
        raise InputError(f"it takes clips of two activities, and there are {names.tolist()}. Add labels.")
    wanted = sound.PAPER_FEATURES if settings.features == "paper" else sound.FEATURE_NAMES
    columns = np.array([sound.FEATURE_NAMES.index(name) for name in wanted])
    features = clips.features[:, columns].astype(np.float64)
    centre, spread = features.mean(axis=0), np.maximum(features.std(axis=0), 1e-3)
    stored = ((features - centre) / spread).astype(np.float32)
    known = _among_themselves(stored)
    fold = _search_folds(clips, folds_by_group, folds_by_bout)
    choice, held_out = _search(_choices(settings), known, classes, fold)
    _, of_known_people = _search([choice], known, classes, _search_folds(clips, folds_by_bout))
    in_same_fold = fold[:, None] == fold
    nearest = np.where(in_same_fold, np.inf, known.distances).min(axis=1)
    parameters = choice | {
        "classes": names.tolist(),
        "features_version": sound.FEATURES_VERSION,
        "sharpness": _sharpness(held_out, classes),
        "own_sharpness": _sharpness(of_known_people, classes),
        "reach": max(float(np.sqrt(np.quantile(nearest, _FAMILIAR_SHARE))), 1e-3),
    }
    arrays = {"columns": columns, "centre": centre, "spread": spread, "clips": stored, "classes": classes}
    arrays |= {"owners": clips.person} | classifiers.fit(choice, known, classes, np.ones(len(clips)))
    summary = f"Tells {', '.join(names)} from a throat microphone ({settings.classifier})."
    return Model(sound.THROAT, parameters, arrays, ModelCard(summary=summary))


def with_clips(model: Model, own: sound.LabelledClips) -> Model:
    """The model with a new person's clips among its own, ready for `personalised`."""
    own = own[np.isin(own.label, model.parameters["classes"])]
    more = {
        "clips": standardised(model, own.features).astype(np.float32),
        "classes": np.searchsorted(model.parameters["classes"], own.label),
        "owners": own.person,
    }
    joined = {name: np.concatenate([model.arrays[name], values]) for name, values in more.items()}
    return replace(model, arrays=model.arrays | joined)


def personalised(model: Model, person: str, own_weight: float) -> Model:
    """Refitted with more weight on a person's clips; the model itself if it has none of theirs.

    Args:
        model: It may hold some of the person's clips.
        person: Their name in the model.
        own_weight: The weight of each of their clips, where another's has 1.
    """
    own = model.arrays["owners"] == person
    if not own.any():
        return model
    known = _among_themselves(model.arrays["clips"])
    fitted = classifiers.fit(model.parameters, known, model.arrays["classes"], np.where(own, own_weight, 1.0))
    surer = model.parameters | {"sharpness": model.parameters["own_sharpness"]}
    return replace(model, parameters=surer, arrays=model.arrays | fitted)


def standardised(model: Model, features: NDArray[np.float32]) -> Floats:
    """The features that a model reads, on the scale of its training clips."""
    return (features[:, model.arrays["columns"]] - model.arrays["centre"]) / model.arrays["spread"]


def _among_themselves(clips: NDArray[np.float32]) -> Points:
    rows = clips.astype(np.float64)
    return points(rows, rows)


def _evenly_thinned(clips: sound.LabelledClips, most: int) -> sound.LabelledClips:
    """Classes take turns, and within a class people do, so that rare ones keep all their clips."""
    order = np.random.default_rng(0).permutation(len(clips))
    turn_of_person = turn_within(clips.label[order], clips.person[order])
    order = order[np.argsort(turn_of_person, kind="stable")]
    turn_of_class = turn_within(clips.label[order])
    order = order[np.argsort(turn_of_class, kind="stable")]
    return clips[np.sort(order[:most])]


def _search_folds(
    clips: sound.LabelledClips, *splits: Callable[[sound.LabelledClips, int], NDArray[np.intp]]
) -> NDArray[np.intp]:
    """By the first split that puts most classes in several folds; failing all, by clip."""
    for split in splits:
        fold = split(clips, _SEARCH_FOLDS)
        lone = [len(set(fold[clips.label == name])) < 2 for name in set(clips.label)]
        if np.mean(lone) < 0.5 and len(lone) - sum(lone) >= 2:
            return fold
    fold = turn_within(clips.label) % _SEARCH_FOLDS
    if len(set(clips.label[fold > 0])) < 2:
        raise InputError(f"{len(clips)} labelled clips are too few. Label several of each activity.")
    return fold


def _choices(settings: ThroatTraining) -> list[Choice]:
    if settings.classifier != "svm":
        return [{"classifier": settings.classifier}]
    grid = product(sorted(settings.penalties), sorted(settings.kernel_scales))
    return [{"classifier": "svm", "penalty": penalty, "kernel_scale": scale} for penalty, scale in grid]


def _search(
    choices: list[Choice], known: Points, classes: NDArray[np.intp], fold: NDArray[np.intp]
) -> tuple[Choice, Floats]:
    """The choice with the best macro-F1, the smoothest of equals, and its scores of held-out clips."""
    from sklearn.metrics import f1_score

    held_out = np.full((len(choices), len(classes), classes.max() + 1), _NO_SCORE)
    for number in np.unique(fold):
        test, train = fold == number, fold != number
        present, local = np.unique(classes[train], return_inverse=True)
        seen = Points(known.rows[train], known.distances[np.ix_(train, train)])
        unseen = Points(known.rows[test], known.distances[np.ix_(test, train)])
        for choice, scores in zip(choices, held_out, strict=True):
            fitted = classifiers.fit(choice, seen, local, np.ones(len(local)))
            scores[np.ix_(test, present)] = classifiers.scores(choice, fitted, unseen)
    f1_by_choice = [f1_score(classes, scores.argmax(axis=1), average="macro") for scores in held_out]
    best = int(np.argmax(f1_by_choice))
    return choices[best], held_out[best]


def _sharpness(held_out: Floats, classes: NDArray[np.intp]) -> float:
    """The factor that makes scores into probabilities. As in Platt's, few clips earn less certainty."""
    scored = held_out[np.arange(len(classes)), classes] > _NO_SCORE
    scores = held_out[scored]
    doubt = 1 / (scored.sum() + 2)
    is_true_class = np.eye(scores.shape[1], dtype=bool)[classes[scored]]
    wanted = np.where(is_true_class, 1, doubt / scores.shape[1])
    wanted[scores <= _NO_SCORE] = 0

    def loss(logarithm: float) -> float:
        return -float((wanted * log_softmax(np.exp(logarithm) * scores, axis=1)).sum())

    return float(np.exp(scipy.optimize.minimize_scalar(loss, bounds=(-5, 5), method="bounded").x))


def folds_by_group(clips: sound.LabelledClips, count: int) -> NDArray[np.intp]:
    """Each clip's fold, by its group. With a fold a person, this is BodyScope's leave-one-participant-out.

    Groups are dealt out in order of their rarest class, so that each fold gets some of it.
    """
    table = pd.DataFrame({"group": clips.group, "label": clips.label})
    table["clips"] = table.groupby("label").label.transform("size")
    ranked = table.sort_values(["clips", "label", "group"]).group
    return table.group.map(deal_folds(ranked, count)).to_numpy()


def folds_by_bout(clips: sound.LabelledClips, count: int) -> NDArray[np.intp]:
    """Each clip's fold, by its bout. With enough folds, BodyScope's leave-one-sample-per-participant-out."""
    table = pd.DataFrame({"person": clips.person, "label": clips.label, "bout": clips.bout})
    ranked = table.sort_values(["label", "person"], kind="stable").bout
    return table.bout.map(deal_folds(ranked, count)).to_numpy()


def turn_within(*keys: NDArray) -> NDArray[np.intp]:
    """For each row, how many before it have the same keys."""
    return pd.Series(keys[0]).groupby(list(keys)).cumcount().to_numpy()


def activities_of(model: Model, settings: ThroatSettings) -> list[str]:
    """The activities that a model can tell, after `throat.merge`."""
    return sorted(set(map(settings.merged, model.parameters["classes"])))


def model_for(model: Model, person: str, settings: ThroatSettings) -> Model:
    """The model that judges a person: personalised if it holds clips of theirs."""
    return personalised(model, person, settings.own_weight) if settings.own_weight > 1 else model


def judge_clips(clips: sound.Clips, model: Model, settings: ThroatSettings) -> sound.ClipVerdicts:
    """Screen clips, and classify those that pass."""
    quality = screen_clips(clips, settings)
    passed = quality == sound.ClipQuality.OK
    verdicts = classify(np.nan_to_num(clips.features), model, settings)
    return sound.ClipVerdicts(
        np.where(passed, verdicts.likeliest, ""),
        np.where(passed, verdicts.confidence, np.nan),
        np.where(passed, verdicts.quality, quality),
    )


def classify(features: NDArray[np.float32], model: Model, settings: ThroatSettings) -> sound.ClipVerdicts:
    """Each clip's likeliest activity, and whether it is too strange or unsure to be given one.

    Args:
        features: A row of all FEATURE_NAMES for each clip.
        model: As `model_for` gives it for the wearer.
        settings: Which activities are merged, and the limits of strangeness and confidence.
    """
    blocks = np.split(features, range(_BLOCK_CLIPS, len(features), _BLOCK_CLIPS))
    return sound.ClipVerdicts.joined([_classify_block(block, model, settings) for block in blocks])


def _classify_block(
    features: NDArray[np.float32], model: Model, settings: ThroatSettings
) -> sound.ClipVerdicts:
    clips = classifiers.points(standardised(model, features), model.arrays["clips"].astype(np.float64))
    scores = classifiers.scores(model.parameters, model.arrays, clips)
    names = np.array(activities_of(model, settings))
    belongs = np.array([settings.merged(name) == names for name in model.parameters["classes"]])
    probabilities = softmax(model.parameters["sharpness"] * scores, axis=1) @ belongs
    confidence = probabilities.max(axis=1).clip(0, 1)
    strangeness = np.sqrt(clips.distances.min(axis=1)) / model.parameters["reach"]
    quality = np.select(
        [strangeness > settings.max_strangeness, confidence < settings.min_confidence],
        [sound.ClipQuality.UNFAMILIAR, sound.ClipQuality.UNSURE],
        sound.ClipQuality.OK,
    )
    return sound.ClipVerdicts(names[probabilities.argmax(axis=1)], confidence, quality.astype(np.uint8))


@dataclass(frozen=True)
class ActivityScores:
    """How well a model's answers agree with the labels."""

    figures: dict[str, Estimate]
    confusion: pd.DataFrame  # clips, with a row for each label and a column for each answer


def held_out_sets(clips: sound.LabelledClips, protocol: Protocol, count: int) -> list[NDArray[np.bool_]]:
    """The clips to hold out in each fold of a protocol."""
    fold = (folds_by_bout if protocol == "sample" else folds_by_group)(clips, count)
    return [fold == number for number in np.unique(fold)]


def validate_fold(
    clips: sound.LabelledClips, held_out: NDArray[np.bool_], protocol: Protocol, settings: ThroatSettings
) -> pd.DataFrame:
    """Train without the held-out clips, and return a row of `answers` for each that is scored.

    Args:
        clips: All the labelled clips.
        held_out: Which of them are this fold's.
        protocol: With `personal`, the model is also given each held-out person's first few clips.
        settings: The study's.
    """
    model, test = fit_throat(clips[~held_out], settings.training), clips[held_out]
    if protocol != "personal":
        return answers(test, model, settings)
    parts = []
    for person in np.unique(test.person):
        own = test[test.person == person]
        given = turn_within(own.label) < settings.training.own_clips
        personal = personalised(with_clips(model, own[given]), person, settings.own_weight)
        rest = own[~np.isin(own.bout, own.bout[given])]
        general = _answers(rest, model, settings).likeliest
        parts.append(_answers(rest, personal, settings).assign(general=general))
    return pd.concat(parts, ignore_index=True)


def answers(clips: sound.LabelledClips, model: Model, settings: ThroatSettings) -> pd.DataFrame:
    """A row for each clip, judged as a run would judge it."""
    parts = []
    for person in np.unique(clips.person):
        own_model = model_for(model, person, settings)
        parts.append(_answers(clips[clips.person == person], own_model, settings))
    return pd.concat(parts, ignore_index=True)


def _answers(clips: sound.LabelledClips, model: Model, settings: ThroatSettings) -> pd.DataFrame:
    verdicts = classify(clips.features, model, settings)
    labels = np.array([settings.merged(label) for label in clips.label], str)
    return pd.DataFrame(
        {"group": clips.group, "label": labels, "likeliest": verdicts.likeliest, "answer": verdicts.activity}
    )


def score_activities(rows: pd.DataFrame) -> ActivityScores:
    """Score `answers`. `macro_f1` counts `unknown` as a miss; `forced_macro_f1` takes the likeliest class."""
    names = sorted(set(rows.label))

    def scored(column: str) -> dict[str, Estimate]:
        true = rows.label.to_numpy(str)[:, None] == np.array(names)
        said = rows[column].to_numpy(str)[:, None] == np.array(names)
        unknown = rows[column].to_numpy(str) == sound.UNKNOWN_ACTIVITY
        sums = np.column_stack([true & said, true, said, unknown]).astype(float)
        return estimates(rows.group.tolist(), sums, partial(_figures, names))

    figures = {"forced_macro_f1": scored("likeliest")["macro_f1"]}
    if "general" in rows:
        figures["forced_macro_f1_without_own_clips"] = scored("general")["macro_f1"]
    numbered = rows.reset_index(drop=True)  # pandas 3.0.0 refuses an index with repeats
    return ActivityScores(figures | scored("answer"), pd.crosstab(numbered.label, numbered.answer))


def _figures(names: list[str], totals: Floats) -> dict[str, Floats]:
    hits, true, said = np.split(totals[:, :-1], 3, axis=1)
    by_class = {"precision": hits / said, "recall": hits / true, "f1": 2 * hits / (true + said)}
    figures = {
        "macro_f1": np.nanmean(by_class["f1"], axis=1),
        "unknown_share": totals[:, -1] / true.sum(axis=1),
        "accuracy_when_answered": hits.sum(axis=1) / (true.sum(axis=1) - totals[:, -1]),
    }
    for column, name in enumerate(names):
        for kind, values in by_class.items():
            figures[f"{name}.{kind}"] = values[:, column]
    return figures
