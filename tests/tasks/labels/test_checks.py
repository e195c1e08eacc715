"""Wrong labels are caught, and right ones are left alone. The model errs a tenth of the time."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

from breathtalk.tasks.labels.checks import check_labels, label_findings
from breathtalk.tasks.labels.coders import mean_shares, opinions
from breathtalk.tasks.labels.comparison import DayResults
from breathtalk.tasks.labels.marks import LabelFile, Mark
from breathtalk.tasks.runs import runs

START_S, SECONDS = 1_741_075_200, 10 * 3600


def day(rng):
    """The truth by the second, and the model's results."""
    lengths = rng.exponential(np.tile([600, 270], 100)).astype(int) + 30
    truth = np.repeat(np.tile([False, True], 100), lengths)[:SECONDS]
    found = truth ^ np.repeat(rng.random(SECONDS // 120) < 0.1, 120)
    return truth, DayResults(START_S, np.ones(SECONDS), np.array([found, found / 2]))


def exact(truth, first, last, shift_s=0):
    marks = []
    for word, flags in (("conversation", truth[first:last]), ("quiet", ~truth[first:last])):
        marks += [Mark(*(START_S + first + shift_s + run).tolist(), word) for run in runs(flags)]
    return marks


def one_word(truth, first, last):
    return [Mark(START_S + first, START_S + last, "conversation" if truth[first:last].any() else "quiet")]


def findings(label, people=8, seed=0, **how):
    """Of people who each have six stretches of ten minutes labelled."""
    rng, checks = np.random.default_rng(seed), {}
    for person in range(people):
        truth, results = day(rng)
        firsts = 600 * rng.choice(SECONDS // 600, 6, replace=False)
        marks = [mark for first in firsts.tolist() for mark in label(truth, first, first + 600, **how)]
        checks["north", f"p{person}"] = check_labels([LabelFile("a", marks, None, [])], [results], ["UTC"])
    return list(label_findings(checks))


@pytest.mark.parametrize("seed", range(3))
def test_exact_labels_get_no_finding(seed):
    assert not findings(exact, seed=seed)


def copied_down(truth, first, last):
    [whole] = one_word(truth, first, last)
    return [Mark(start_s, start_s + 30, whole.label) for start_s in range(whole.start_s, whole.end_s, 30)]


@pytest.mark.parametrize("label", [one_word, copied_down])
def test_one_word_for_ten_minutes_is_too_coarse(label):
    [finding] = findings(label)
    assert finding.code == "labels-coarse" and "10 minutes" in finding.message and finding.site == "north"


def test_a_protocol_of_timed_conversations_is_not_too_coarse():
    truth = np.arange(SECONDS) // 300 % 2 == 1
    results = DayResults(START_S, np.ones(SECONDS), np.array([truth, truth / 2]))
    checks = check_labels([LabelFile("a", exact(truth, 0, 7200), None, [])], [results], ["UTC"])
    assert not list(label_findings({("north", "p"): checks}))


@pytest.mark.parametrize(("shift_s", "words"), [(3600, "1 h earlier"), (-6 * 3600, "6 h later")])
def test_a_shift_of_a_sites_labels_is_found(shift_s, words):
    [finding] = findings(exact, shift_s=shift_s)
    assert finding.code == "labels-shifted" and words in finding.message and finding.participant is None


def test_a_shift_of_one_persons_labels_is_found():
    rng, checks = np.random.default_rng(0), {}
    for person in range(5):
        truth, results = day(rng)
        marks = exact(truth, 0, SECONDS, shift_s=3600 * (person == 3))
        checks["north", f"p{person}"] = check_labels([LabelFile("a", marks, None, [])], [results], ["UTC"])
    assert [(each.code, each.participant) for each in label_findings(checks)] == [("labels-shifted", "p3")]


@pytest.mark.parametrize("people", [1, 4])
def test_a_shift_only_after_the_clocks_change_is_found(people):
    rng, checks, week_s = np.random.default_rng(0), {}, 7 * 86400
    for person in range(people):
        marks, days = [], []
        for later_s in (-week_s, 0, week_s):  # Chicago's clocks change in the last week
            truth, results = day(rng)
            marks += exact(truth, 0, SECONDS, shift_s=later_s - 3600 * (later_s > 0))
            days.append(replace(results, start_s=START_S + later_s))
        files = [LabelFile("a", marks, None, [])]
        checks["north", f"p{person}"] = check_labels(files, days, ["America/Chicago"] * 3)
    [finding] = label_findings(checks)
    assert "is UTC-05:00, the labels fit" in finding.message and "1 h later" in finding.message


def test_swapped_codes_for_yes_and_no_are_found():
    [finding] = findings(lambda truth, first, last: exact(~truth, first, last))
    assert (finding.code, finding.site, finding.participant) == ("labels-reversed", "north", None)


@pytest.mark.parametrize(("late_s", "code"), [(20, "coders-agree"), (200, "coders-disagree")])
def test_two_coders_get_cohens_kappa_and_count_equally(late_s, code):
    truth, results = day(np.random.default_rng(0))
    other = np.roll(truth, late_s)
    files = [LabelFile(name, exact(own, 0, SECONDS), None, []) for name, own in (("a", truth), ("b", other))]
    [finding] = label_findings({("north", "p"): check_labels(files, [results], ["UTC"])})
    assert finding.code == code and f"kappa {cohen_kappa_score(truth, other):.2f}" in finding.message
    assert mean_shares(opinions(files, START_S, SECONDS), SECONDS)[0] == pytest.approx(truth / 2 + other / 2)


def test_presumed_quiet_yields_to_another_file_unless_each_has_its_coder():
    def share(*coders):
        marks = ([Mark(0, 10, "conversation")], [])
        files = [
            LabelFile(str(own), own, (0, 20), [], coder) for own, coder in zip(marks, coders, strict=True)
        ]
        return mean_shares(opinions(files, 0, 20), 20)[0].mean()

    assert (share("", ""), share("ann", "bob")) == (0.5, 0.25)
