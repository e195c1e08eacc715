import importlib.util
import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from breathtalk.tasks.cohort.correction import Correction, People, TooFewLabels
from breathtalk.tasks.cohort.differences import welch_difference
from breathtalk.tasks.cohort.reliability import icc_interval
from breathtalk.tasks.cohort.sampling import Outlook, allocate, draw_stretches

# The cohort is the first phase, and the labelled people the second, calibrated to the first.
SURVEY = """
suppressMessages(library(survey))
d <- read.csv("people.csv")
d$labelled <- !is.na(d$error)
d$y <- ifelse(d$labelled, d$model + d$error, 0)
design <- twophase(list(~1, ~1), strata = list(NULL, ~site), subset = ~labelled, data = d)
whole <- svymean(~y, calibrate(design, ~ factor(site) + model, phase = 2))
fit <- svyglm(y ~ factor(group) + factor(site) + model, design)
means <- tapply(predict(fit, d), d$group, mean)
cat(coef(whole), SE(whole), means[2] - means[1], "\n")

# A difference's standard error, from leaving out each person in turn.
contrast <- function(w, d) {
  share <- tapply(w, d$site, sum) / tapply(w * d$labelled, d$site, sum)
  x <- model.matrix(~ factor(group) + factor(site) + model, d)
  p <- x %*% lm.wfit(x, d$y, as.vector(w * d$labelled * share[d$site + 1]))$coefficients
  weighted.mean(p, w * (d$group == 1)) - weighted.mean(p, w * (d$group == 0))
}
cohort <- as.svrepdesign(svydesign(~1, weights = ~1, data = d), type = "JK1")
cat(SE(withReplicates(cohort, contrast)), "\n")
"""


@pytest.fixture(scope="module")
def benchmark(pytestconfig):
    spec = importlib.util.spec_from_file_location(
        "simulation", pytestconfig.rootpath / "benchmarks/interval_coverage.py"
    )
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def cohort(errors, site=None, group=None, model=None):
    zeros = np.zeros(len(errors), int)
    site, group, model = (zeros if given is None else np.array(given) for given in (site, group, model))
    return People(model.astype(float), np.array(errors, float), np.ones(len(errors)), site, group)


@pytest.mark.slow
def test_estimates_and_standard_errors_agree_with_rs_survey(benchmark, run_r, tmp_path):
    people, _ = benchmark.simulate(benchmark.Design("", 400, 160), np.random.default_rng(1))
    pd.DataFrame(vars(people)).to_csv(tmp_path / "people.csv", index=False)
    mean, mean_error, difference, difference_error = np.loadtxt(
        io.StringIO(" ".join(run_r(SURVEY, tmp_path).split()))
    )
    ours = Correction(replace(people, group=0 * people.group)).mean(0)
    assert ours.value == pytest.approx(mean) and ours.standard_error == pytest.approx(mean_error, rel=0.04)
    ours = Correction(people).difference(1, 0)
    assert ours.value == pytest.approx(difference)
    assert ours.standard_error == pytest.approx(difference_error, rel=0.04)


@pytest.mark.slow
def test_intervals_hold_the_truth_and_beat_the_labels_alone(benchmark):
    """With 300 cohorts, a true 95% falls outside these limits about once in a hundred seeds."""
    found = benchmark.coverage(benchmark.DESIGNS[0], 300)
    for figure in ("mean", "contrast"):
        corrected, labels, model = (
            found.loc[figure, way] for way in ("corrected", "labels alone", "model alone")
        )
        assert 91.5 < corrected.covered < 98.5 and model.covered < 50
        assert corrected.width < 0.85 * labels.width


def test_with_a_model_that_says_nothing_a_difference_is_welchs():
    rng = np.random.default_rng(0)
    first, second = rng.normal(0, 1, 6), rng.normal(3, 5, 9)
    theirs = stats.ttest_ind(second, first, equal_var=False)
    unlabelled = [np.nan] * 200
    people = cohort([*first, *second, *unlabelled], group=[0] * 6 + [1] * 9 + [0, 1] * 100)
    for ours in (Correction(people).difference(1, 0), welch_difference(second, first)):
        assert ours.interval == pytest.approx(tuple(theirs.confidence_interval()))
        assert ours.p_value == pytest.approx(theirs.pvalue)


def test_a_perfect_model_leaves_only_the_error_of_sampling_people():
    model = np.sort(np.random.default_rng(0).normal(25, 8, 30))
    ours = Correction(cohort([0] * 3 + [np.nan] * 24 + [0] * 3, model=model)).mean(0)
    assert ours.interval == pytest.approx(tuple(stats.ttest_1samp(model, 0).confidence_interval()))


def test_gross_errors_that_the_sample_missed_widen_the_interval():
    """Everybody talks for 25% on average, but the model gives one in 40 a whole day of it."""
    model = np.tile([15.0, 25, 35, 25], 250)
    model[-25:] = 100
    figure = Correction(cohort([0] * 40 + [np.nan] * 960, model=model)).mean(0)
    assert figure.interval[0] < 25 < figure.value - 1.8


def test_people_count_by_their_probability_and_sites_by_their_size():
    errors = [10] * 5 + [0] * 5 + [np.nan] * 30
    by_site = cohort(errors, site=[0] * 5 + [1] * 35)
    by_weight = replace(cohort(errors), weight=np.array([1] * 5 + [7] * 35))
    assert [Correction(people).mean(0).value for people in (by_site, by_weight)] == pytest.approx([1.25] * 2)


@pytest.mark.parametrize(
    ("people", "lacking"),
    [
        (cohort([1, 2, 3, 4, np.nan]), (0, None)),
        (cohort([np.nan] * 9), (0, None)),
        (cohort([1, 2, 3, 4, 5, 6, np.nan], site=[0] * 5 + [1] * 2), (None, 1)),
        # The second site's labels are all of another group, which has none elsewhere.
        (cohort([1, 2, 3, 4, 5, np.nan, 6, 7], [0] * 5 + [1] * 3, [0] * 6 + [1] * 2), (None, None)),
    ],
)
def test_too_few_labels_are_refused(people, lacking):
    with pytest.raises(TooFewLabels) as refusal:
        Correction(people).mean(0)
    assert (refusal.value.group, refusal.value.site) == lacking


def test_a_site_of_one_person_adds_its_uncertainty():
    errors = [-2, -1, 0, 1, 2]
    alone, beside = (
        Correction(cohort(e, site=s)).mean(0) for e, s in ((errors, [0] * 5), ([*errors, 0], [0] * 5 + [1]))
    )
    assert beside.standard_error == pytest.approx(alone.standard_error * np.sqrt(5 / 6))


def test_every_site_gets_people_and_earlier_draws_stay():
    sizes, none = np.array([100, 40, 3]), np.zeros(3, int)
    assert allocate(sizes, none, 31).tolist() == [20, 8, 3]
    assert allocate(sizes, none, 8).tolist() == [4, 2, 2]
    assert allocate(sizes, np.array([5, 20, 0]), 31).tolist() == [8, 20, 3]
    assert allocate(sizes, none, 999).tolist() == sizes.tolist()


def test_stretches_are_drawn_with_the_probabilities_that_are_stated():
    rng = np.random.default_rng(0)
    slots, probabilities = np.hstack([draw_stretches(7, 3, rng) for _ in range(3000)])
    assert np.bincount(slots.astype(int), 1 / probabilities) / 3000 == pytest.approx(np.ones(7), abs=0.07)
    assert draw_stretches(2, 6, rng)[1].tolist() == [1, 1]


def test_the_foreseen_precision_is_what_such_cohorts_get():
    rng, reaches = np.random.default_rng(0), []
    for _ in range(100):
        truth, error = rng.normal(25, 10, 100), rng.normal(0, 4, 100)
        measured = np.where(np.arange(100) < 30, error + rng.normal(0, 8, 100), np.nan)
        people = cohort(measured, model=truth - error, group=np.arange(100) % 2)
        figures = (
            Correction(replace(people, group=0 * people.group)).mean(0),
            Correction(people).difference(1, 0),
        )
        reaches.append([np.diff(figure.interval)[0] / 2 for figure in figures])
    foreseen = [Outlook(10, 4, 8).reach(np.array([100]), np.array([30]), halves) for halves in (False, True)]
    assert foreseen == pytest.approx(np.mean(reaches, axis=0), rel=0.08)


def test_the_iccs_interval_is_shrout_and_fleisss():
    """Their six subjects and four judges, for whom ICC(1) is 0.17, from -0.13 to 0.72."""
    ratings = np.array([[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]])
    found = icc_interval(ratings.mean(axis=1), ratings.var(axis=1, ddof=1), np.full(6, 4))
    assert found == pytest.approx((0.17, -0.13, 0.72), abs=0.005)


def test_a_difference_within_clusters_is_the_paired_t_test():
    rng = np.random.default_rng(0)
    before = rng.normal(25, 10, 12)
    after = before + rng.normal(2, 2, 12)
    theirs = stats.ttest_rel(after, before)
    both, visit, person = np.append(before, after), np.repeat([0, 1], 12), np.tile(np.arange(12), 2)
    # Once with a model that is right, and once with one that says nothing.
    for people in (cohort(0 * both, group=visit, model=both), cohort(both, group=visit)):
        ours = Correction(replace(people, cluster=person)).difference(1, 0)
        assert ours.interval == pytest.approx(tuple(theirs.confidence_interval()))


def test_a_cluster_of_twins_counts_as_one_person():
    rng = np.random.default_rng(0)
    errors, model = np.append(rng.normal(0, 5, 8), [np.nan] * 12), rng.normal(25, 8, 20)
    site = np.arange(20) % 2
    singly = Correction(cohort(errors, site, model=model)).mean(0)
    twins = cohort(errors.repeat(2), site.repeat(2), model=model.repeat(2))
    assert Correction(replace(twins, cluster=np.arange(40) // 2)).mean(0).interval == pytest.approx(
        singly.interval
    )


@pytest.mark.slow
def test_prompts_beat_the_labels_alone_and_their_missing_is_measured(pytestconfig, monkeypatch):
    monkeypatch.syspath_prepend(pytestconfig.rootpath / "benchmarks")
    designs = importlib.import_module("label_designs")
    found = designs.coverage(replace(designs.PROMPTS, skill=-1.5), 15).width
    assert found["mean", "corrected"] < found["mean", "labels alone"]
    biased = designs.coverage(replace(designs.PROMPTS, missed=(0.2, 0.5)), 15).loc["mean", "corrected"]
    assert biased.warned == 100 and biased["bias told"] == pytest.approx(biased.bias, rel=0.25)
