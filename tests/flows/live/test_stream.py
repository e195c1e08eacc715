"""`breathtalk.Stream`, on simulated belts. These show the plumbing; benchmarks/live.py measures accuracy."""

import gc
import sys
from dataclasses import replace

import numpy as np
import pytest

import breathtalk
from breathtalk import BreathtalkError, Stream
from breathtalk.catalog.bundled_models import generations, network_of, switch_models
from breathtalk.catalog.models import bundled_model, model_to_bytes, save_calibration
from breathtalk.catalog.study import open_study
from breathtalk.flows.bundling.lab_days import labelled_day
from breathtalk.flows.bundling.recordings import Recording
from breathtalk.flows.live.stream import choose_judge
from breathtalk.schemas.model import Calibration
from breathtalk.schemas.settings.training import MconverseSettings, TrainingSettings
from breathtalk.tasks.belt.encoder.inputs import STEP_S, WAVE_RATE_HZ
from breathtalk.tasks.belt.encoder.network import encode
from breathtalk.tasks.belt.methods import method_named
from breathtalk.tasks.live.detector import DELAY_S
from breathtalk.tasks.live.looking import HISTORY_S
from breathtalk.tasks.simulate import DayPlan, Event, simulate_day, simulated_signals

TALK = ("speaking", "listening")


def belt(minutes, rate_hz=25.0, share=0.0, **plan):
    plan = DayPlan(hours=minutes / 60, rate_hz=rate_hz, conversation_share=share, accelerometer=False, **plan)
    return simulate_day(plan).samples.respiration.to_numpy().copy()


def judged(values, rate_hz=25.0, **options):
    stream = Stream(rate_hz, **options)
    return stream.push(values) + stream.finish()


def share_of(states, seconds):
    return np.mean([second.state in states for second in seconds])


@pytest.fixture(scope="module")
def visit():
    """A minute of quiet, two of conversation, and two of quiet."""
    values = np.concatenate([belt(1), belt(2, share=1), belt(2)])
    return values, judged(values)


def test_every_second_is_told_once_and_agrees_with_the_whole_recording(visit):
    values, seconds = visit
    assert [second.time_s for second in seconds] == list(range(300))
    assert {second.reason for second in seconds[:20]} == {"warming_up"}
    assert share_of(["unusable"], seconds[20:]) == 0
    assert share_of(TALK, seconds[90:170]) > 0.9 and share_of(["quiet"], seconds[220:]) > 0.9
    assert set(TALK) <= {second.state for second in seconds}
    [whole] = breathtalk.analyse(values, 25).episodes.itertuples()
    start, end = (second for second in seconds if second.event)
    assert (start.event, end.event) == ("conversation_start", "conversation_end")
    assert abs(start.event_time_s - whole.start_s) < 25 and abs(end.event_time_s - whole.end_s) < 25
    assert end.time_s == end.event_time_s + 60


@pytest.mark.parametrize("rate_hz", [25, 21.33, 128])
def test_pieces_change_nothing_and_no_verdict_waits_over_ten_seconds(rate_hz):
    values = belt(1, rate_hz, share=1)
    for start_s, end_s in ((12, 12.4), (39.5, 43)):
        values[int(start_s * rate_hz) : int(end_s * rate_hz)] = np.nan
    cuts = np.sort(np.random.default_rng(0).integers(len(values), size=400))
    stream, seconds, pushed = Stream(rate_hz), [], 0
    for piece in np.split(values, cuts):
        seconds += stream.push(piece)
        pushed += len(piece)
        assert len(seconds) >= pushed / rate_hz - DELAY_S
    assert seconds + stream.finish() == judged(values, rate_hz)
    assert seconds[41].reason == "gap" and seconds[30].state != "unusable"


def test_single_samples_lists_and_masks_are_taken():
    values = belt(1)[:800]
    stream = Stream(25)
    seconds = [second for value in values[:400] for second in stream.push(value)]
    seconds += stream.push([]) + stream.push(values[400:].tolist())
    seconds += stream.push(np.ma.masked_all(50)) + stream.push([np.inf, 1e300] * 25) + stream.finish()
    assert seconds == judged(np.append(values, np.full(100, np.nan)))
    assert stream.finish() == []


def test_gain_offset_and_polarity_do_not_matter(visit):
    values, seconds = visit
    turned = judged(1e6 - values[: 130 * 25] / 300)
    assert [second.state for second in turned[:120]] == [second.state for second in seconds[:120]]


def test_lost_time_is_unusable_with_its_reason_and_verdicts_resume():
    values = belt(2, events=(Event("belt_off", 50, 120),))
    seconds = judged(np.concatenate([values, np.full(400 * 25, np.nan), belt(1)]))
    assert {second.reason for second in seconds[70:118]} <= {"belt_off", "belt_loose"}
    assert {(second.reason, second.speech_probability) for second in seconds[120:520]} == {("gap", None)}
    assert seconds[525].reason == "warming_up" and share_of(["quiet"], seconds[545:]) == 1


@pytest.mark.parametrize("values", [np.zeros(1500), np.random.default_rng(0).normal(size=1500), np.ones(20)])
def test_what_is_not_breathing_gets_no_verdict(values):
    assert share_of(["unusable"], judged(values)) == 1


def test_nothing_is_kept_of_the_past():
    def bytes_held(stream):
        seen, waiting = {}, [stream]
        while waiting:
            if id(each := waiting.pop()) not in seen and not callable(each):
                seen[id(each)] = each
                waiting += gc.get_referents(each) + ([each.base] if isinstance(each, np.ndarray) else [])
        return sum(map(sys.getsizeof, seen.values()))

    stream, sizes = Stream(25), []
    for seconds in (300, 1000):
        stream.push(np.full(25 * seconds + 1, np.nan))
        sizes.append(bytes_held(stream))
    assert abs(sizes[1] - sizes[0]) < 1000


@pytest.mark.parametrize("model", generations("belt"), ids=lambda model: model.id)
def test_the_history_is_longer_than_the_network_sees(model):
    network = network_of(model).arrays
    wave = belt(6, share=1)[::2]
    kept = wave[-int(HISTORY_S // STEP_S * STEP_S * WAVE_RATE_HZ) :]
    whole = np.concatenate([wave[:800], kept])
    outputs = [encode(part, np.ones(len(part), bool), network)[-100:] for part in (whole, kept)]
    np.testing.assert_allclose(*outputs, atol=0.01)


def test_a_site_gives_its_calibration_and_polarity(study):
    model, values = bundled_model("belt"), belt(1)
    always = {"conversation": np.append(np.zeros(len(model.arrays["conversation"]) - 1), 20.0)}
    save_calibration(open_study(study), "a", Calibration(model.id, "adapted", "", {}, always))
    assert share_of(TALK, judged(values, study=study, site="a")[20:]) == 1
    at_b = judged(values, study=str(study), site="b")
    assert at_b == judged(values, polarity="inhale-down") != judged(values)


def test_a_study_keeps_the_bundled_model_and_network_that_it_began_with(study):
    first = generations("belt")[-1]
    switch_models(open_study(study), {"belt": first})
    judge = choose_judge(open_study(study), "a", "auto")
    assert judge.model.id == first.id != bundled_model("belt").id
    assert judge.network is generations("encoder")[-1].arrays


@pytest.mark.slow
def test_a_study_with_mconverse_is_judged_by_it(study, visit):
    days = []
    for seed in range(3):
        day = simulate_day(DayPlan(hours=0.5, seed=seed, conversation_share=0.5, accelerometer=False))
        labels = day.breaths.assign(label=np.where(day.breaths.in_conversation, "conversation", "quiet"))
        recording = Recording("", "", f"{seed}", f"{seed}", simulated_signals(day), labels.assign(context=""))
        days.append(labelled_day(recording, network_of(bundled_model("belt")).arrays))
    settings = TrainingSettings(method="mconverse", mconverse=MconverseSettings(classifier="svm"))
    model = method_named("mconverse").fit(days, settings)
    (study / "m.npz").write_bytes(model_to_bytes(model))
    with (study / "study.toml").open("a") as file:
        file.write('[model]\nfile = "m.npz"\n')

    seconds = judged(visit[0], study=study, site="a")
    assert seconds[25].state != "unusable" and seconds != visit[1]
    assert share_of(TALK, seconds[90:170]) > 0.7 and share_of(["quiet"], seconds[230:]) > 0.7

    by_day = replace(model, parameters=model.parameters | {"normalisation": "person"})
    (study / "m.npz").write_bytes(model_to_bytes(by_day))
    with pytest.raises(BreathtalkError, match="needs a whole day"):
        Stream(25, study=study, site="a")


def test_mistakes_are_explained(study):
    finished = Stream(25)
    finished.finish()
    mistakes = {
        "from 4 to 5,000": lambda: Stream(0.04),
        "The rate is nan": lambda: Stream(np.nan),
        "no polarity 'up'": lambda: Stream(25, polarity="up"),
        "without a study": lambda: Stream(25, site="a"),
        "several sites.*a, b": lambda: Stream(25, study=study),
        "no site 'c'": lambda: Stream(25, study=study, site="c"),
        "in one row": lambda: Stream(25).push(np.zeros((9, 2))),
        "not an array of numbers": lambda: Stream(25).push(["a"]),
        "has been finished": lambda: finished.push([1]),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(BreathtalkError, match=message):
            mistake()
