from dataclasses import replace

import numpy as np
import pytest

from breathtalk.schemas.belt import UNKNOWN, BeltDay
from breathtalk.schemas.errors import InputError
from breathtalk.schemas.settings.processing import AdaptationSettings
from breathtalk.schemas.settings.training import TrainingSettings
from breathtalk.schemas.signals import RATE_HZ, Activity, Quality, Screening
from breathtalk.tasks.belt.methods import mconverse
from breathtalk.tasks.belt.methods.mconverse import smoothing, windows
from breathtalk.tasks.belt.methods.mconverse.classifiers import estimator, exported, predict
from breathtalk.tasks.belt.methods.mconverse.selection import select_statistics

SECONDS = np.arange(30 * RATE_HZ) / RATE_HZ
SAW = np.interp((SECONDS + 2) % 4, [0, 1, 4], [0, 2, 0])  # in for 1 s, out for 3 s, 2 deep
HMM = {
    "classes": np.arange(3),
    "emissions": np.full((3, 3), 0.1) + 0.7 * np.eye(3),
    "transitions": np.full((3, 3), 0.05) + 0.85 * np.eye(3),
}


def statistics(wave=SAW, seconds=0, quality=Quality.OK, activity=Activity.STILL):
    screening = Screening(0, np.full(30, Quality.OK, np.uint8), np.full(30, Activity.STILL, np.uint8))
    screening.quality[10 : 10 + seconds], screening.activity[10 : 10 + seconds] = quality, activity
    [row] = windows.window_statistics(BeltDay(screening, wave, np.empty((0, 3)), np.empty((0, 0))))
    return dict(zip(windows.STATISTICS, row, strict=True))


def states(text):
    return np.array(["?qls".index(letter) - 1 for letter in text])


def fitted(days, **settings):
    return mconverse.fit(days, TrainingSettings(mconverse=settings))


def test_the_24_statistics_of_a_known_wave():
    values = {"inhalation_s": 1, "exhalation_s": 3, "ie_ratio": 1 / 3, "exhalation_change_s": 0}
    values |= {"stretch": 2, "b_duration_s": 0.12}
    found = statistics()
    assert len(found) == 24
    for name, value in values.items():
        row = [found[f"{name}_{kind}"] for kind in ("mean", "median", "sd", "p80")]
        assert row == pytest.approx([value, value, 0, value], abs=1e-6)


def test_a_spike_is_removed_and_a_low_or_early_peak_is_no_breath():
    wave = SAW.copy()
    wave[[140, 290]] = 50, -50
    wave[[240, 390]] += 0.3  # on the way down, below the 75th percentile
    wave[485] = 1.95  # 0.4 s after a peak
    assert statistics(wave) == pytest.approx(statistics(), abs=1e-6)


@pytest.mark.parametrize(
    ("window", "judged"),
    [
        ({"seconds": 10, "quality": Quality.GAP}, True),
        ({"seconds": 11, "quality": Quality.GAP}, False),
        ({"seconds": 1, "quality": Quality.BELT_LOOSE}, False),
        ({"seconds": 1, "activity": Activity.WALKING}, False),
        ({"wave": np.sin(SECONDS * 2 * np.pi / 9)}, False),
        ({"wave": np.zeros(len(SECONDS))}, False),
    ],
)
def test_admission(window, judged):
    assert np.isfinite(statistics(**window)["stretch_mean"]) == judged


def test_lost_samples_are_filled_by_a_spline():
    wave = np.sin((SECONDS - 9.5) * 2 * np.pi / 4)
    holed = np.where((SECONDS >= 10) & (SECONDS < 11), 0, wave)
    assert statistics(holed, 1, Quality.GAP) == pytest.approx(statistics(wave), abs=0.05)


@pytest.mark.parametrize("search", ["forward", "backward", "bidirectional"])
def test_selection_drops_the_irrelevant_and_the_redundant(search):
    rng = np.random.default_rng(0)
    a, b, noise = rng.normal(size=(3, 3000))
    table = np.column_stack([noise, a, 2 * a, b, np.ones(3000)])
    assert select_statistics(table, (a + b > 0).astype(int), search) in [(1, 3), (2, 3)]


@pytest.mark.parametrize("classes", [(0, 2), (0, 1, 2)])
@pytest.mark.parametrize("kind", ["tree", "boosted", "svm"])
def test_exported_classifiers_predict_as_scikit_learn_does(kind, classes):
    rng = np.random.default_rng(0)
    labels = rng.choice(classes, 1500)
    table = (rng.normal(size=(1500, 5)) + labels[:, None] * [1, 0.5, 0, 0, -0.3]) * [1, 10, 100, 1, 0.1] + 3
    reference = estimator(kind).fit(table[:500], labels[:500])
    assert (predict(table, exported(kind, reference)) == reference.predict(table)).all()


@pytest.mark.parametrize(
    ("observed", "expected"),
    [
        ("qqqqsqqqqq", "qqqqqqqqqq"),
        ("sss???ssqqqq", "ssssssssqqqq"),
        ("ss??????ss", "ss??????ss"),
        ("qqqqqqqqqq" + "s", "qqqqqqqqqq" + "s"),  # a new block starts afresh
    ],
)
def test_the_hmm_smooths_and_fills_blocks_of_ten(observed, expected):
    found, chance = smoothing.smoothed(states(observed), HMM)
    assert found.tolist() == states(expected).tolist()
    assert chance.sum(axis=1) == pytest.approx(1)


def test_listening_needs_speaking_beside_it():
    assert (smoothing.without_lone_listening(states("qllqlslq?l")) == states("qqqqlslq?q")).all()


def test_runs_of_unusual_length_are_dropped():
    usual = smoothing.usual_run_lengths(states("ssql" * 5 + "sssqll" * 5))
    assert (smoothing.without_unusual_runs(states("sslsssssl"), usual) == states("sslqqqqql")).all()


def test_only_the_papers_normalisation_finds_talk_in_a_silent_day(partly_labelled, simulated):
    silent = simulated(11, share=0).day
    window, person = (
        mconverse.classify(silent, fitted(partly_labelled, normalisation=how), None).in_conversation.mean()
        for how in ("window", "person")
    )
    assert window < 0.05 and person > 0.15


def test_the_two_class_case_has_no_listening(partly_labelled, simulated):
    model = fitted(partly_labelled, classes="silent-speaking", classifier="tree")
    verdicts = mconverse.classify(simulated(10).day, model, None)
    assert verdicts.speaking.any() and (verdicts.speaking == verdicts.in_conversation).all()


def test_a_site_is_told_why_it_keeps_the_lab_model(partly_labelled, simulated):
    model = fitted(partly_labelled, classifier="svm")
    field = mconverse.field_rows(simulated(10).day, model)
    calibration = mconverse.calibrate(model, field, AdaptationSettings(conversation_share=0.2))
    assert calibration.status == "lab-model" and "[adaptation] has no effect" in calibration.message


def test_too_few_windows_are_refused(simulated):
    day = simulated(0)
    conversation = np.full_like(day.conversation, UNKNOWN)
    conversation[:60], conversation[60:120] = 0, 1
    with pytest.raises(InputError, match="needs 10 of each"):
        fitted([replace(day, conversation=conversation)])
