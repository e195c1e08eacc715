"""Regularisation, the share of conversation, and each lab-to-field step."""

from dataclasses import replace

import numpy as np
import pytest

from breathtalk.schemas.belt import FEATURES, RCONVERSE_FEATURES
from breathtalk.schemas.settings.processing import AdaptationSettings
from breathtalk.schemas.settings.training import TrainingSettings
from breathtalk.tasks.belt.methods import method_named, rconverse
from breathtalk.tasks.belt.methods._crf.model import fit_transform, sequence_starts, transformed
from breathtalk.tasks.belt.methods._crf.training import Reference
from breathtalk.tasks.belt.methods._training import group_folds

pytestmark = pytest.mark.slow

SETTINGS = TrainingSettings(rconverse={"penalties": (0.1,), "folds": 2})
NO_STEPS = AdaptationSettings(importance_weights=False)


@pytest.fixture(scope="module", params=["rconverse", "chain_crf", "logistic"])
def model(request, partly_labelled):
    days = [*partly_labelled[:-1], replace(partly_labelled[-1], active=True)]
    return method_named(request.param).fit(days, SETTINGS)


@pytest.fixture(scope="module")
def field(simulated):
    return np.vstack([rconverse.field_rows(simulated(seed, share=0.15).day, None) for seed in (20, 21, 22)])


def calibrated(model, field, **steps):
    return method_named(model.method).calibrate(model, field, NO_STEPS.model_copy(update=steps))


def test_without_steps_the_lab_model_is_kept(model, field):
    calibration = calibrated(model, field)
    assert (calibration.status, calibration.arrays) == ("lab-model", {})


def test_each_step_changes_the_result(model, field, simulated):
    steps = [
        {},  # a refit too, so that the others can't differ from it by refitting alone
        {"importance_weights": True},
        {"feature_selection": True},
        {"conversation_share": "estimate"},
        {"conversation_share": 0.7},
        {"activity_enriched": False},
    ]
    fits = [calibrated(model, field, **{"conversation_share": 0.4} | step) for step in steps]
    verdicts = [method_named(model.method).classify(simulated(20).day, model, fit) for fit in fits]
    assert {fit.status for fit in fits} == {"adapted"}
    for changed in verdicts[1:]:
        assert np.abs(changed.conversation_probability - verdicts[0].conversation_probability).max() > 0.01


def test_selection_keeps_twenty_inputs_and_the_bias(model, field):
    assert calibrated(model, field, feature_selection=True).arrays["weights"].any(axis=0).sum() == 21


def test_a_lower_share_finds_less_conversation(model, field, simulated):
    low, high = (
        method_named(model.method).classify(simulated(20).day, model, calibrated(model, field, **share))
        for share in ({"conversation_share": 0.1}, {"conversation_share": 0.8})
    )
    assert low.conversation_probability.mean() < high.conversation_probability.mean()


def test_the_estimated_share_follows_the_site(model, field):
    estimate = calibrated(model, field, conversation_share="estimate").figures["estimated_conversation_share"]
    assert estimate == pytest.approx(0.15, abs=0.1)


def test_a_site_unlike_the_lab_is_not_learnt_from_but_its_given_share_holds(model, field):
    refused = calibrated(model, field + 50, importance_weights=True, conversation_share="estimate")
    assert refused.status == "lab-model" and "hardly overlap" in refused.message
    partly = calibrated(model, field + 50, importance_weights=True, conversation_share=0.2)
    assert partly.id == calibrated(model, field, conversation_share=0.2).id
    assert "hardly overlap" in partly.message


@pytest.mark.parametrize("share", [0.1, 0.26, 0.8])
def test_resampling_reaches_the_share_and_keeps_all_conversation(model, share):
    lab = Reference.from_arrays(model.arrays)
    resampled = lab.take(lab.rows_for_share(share))
    assert np.average(resampled.conversation, weights=resampled.seconds) == pytest.approx(share, abs=0.01)
    assert resampled.conversation.sum() == lab.conversation.sum()
    assert resampled.first.sum() == lab.first.sum()


def test_cross_validation_rejects_a_crushing_penalty(partly_labelled):
    settings = TrainingSettings(rconverse={"penalties": (0.1, 1e4), "folds": 2})
    assert rconverse.fit(partly_labelled, settings).parameters["penalty"] == 0.1


def test_folds_never_split_a_group():
    groups = np.array(list("abcabdde"))
    folds = group_folds(groups, 3)
    assert (sum(scoring for _, scoring in folds) == 1).all()
    assert all(not set(groups[fitting]) & set(groups[scoring]) for fitting, scoring in folds)


def test_only_the_papers_features_are_read(model, simulated):
    day = simulated(10).day
    blind = replace(day, features=np.where(np.isin(FEATURES, RCONVERSE_FEATURES), day.features, np.nan))
    seen, unseen = (rconverse.classify(each, model, None) for each in (day, blind))
    assert (seen.conversation_probability == unseen.conversation_probability).all()


def test_the_transform_measures_from_the_centres_of_five_bins():
    values = np.arange(101.0)[:, None]
    inputs = transformed(values, fit_transform(values))[:, :-1]
    assert inputs.argmin(axis=0).tolist() == [0, 10, 30, 50, 70, 90]
    assert inputs.std(axis=0) == pytest.approx(1, abs=1e-4)


def test_a_long_gap_starts_a_new_sequence():
    times_s = np.array([[0, 1, 3], [20, 21, 23], [200, 201, 203]], float)
    assert sequence_starts(times_s).tolist() == [True, False, True]
